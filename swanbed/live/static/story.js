import { byId, html, say } from "./dom.js";

let shownCard = "";

function card({ scenes, rows, lesson }) {
  const kinds = ["Result", "Price"];
  const row = ([label, ...values], number) => html("tr", {},
    html("th", {}, html("small", {}, kinds[number]), label), ...values.map((value) => html("td", {}, value)));
  const head = html("tr", {}, html("td"), ...scenes.map((scene) => html("th", {}, scene)));
  return [html("table", {}, head, ...rows.map(row)), html("p", {}, lesson)];
}

/** Show the caption of this moment, and in place of the charts an act's numbers once it has ended. */
export function showStory(setup, { story, status }) {
  byId("story").hidden = !(story || setup.description || status === "ready");
  say(byId("act"), story ? `Act ${story.act + 1} of ${setup.acts.length}: ${setup.acts[story.act]}` : "");
  say(byId("caption"), story?.caption ?? setup.description);
  const key = JSON.stringify(story?.card ?? null);
  if (key !== shownCard) byId("card").replaceChildren(...(story?.card ? card(story.card) : []));
  shownCard = key;
  byId("card").hidden = !story?.card;
}
