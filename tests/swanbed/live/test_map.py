"""The map can be read and clicked on a projector, on any network of up to 50 sites."""

import json

import pytest
from playwright.sync_api import expect

from tests.swanbed.live.browser import order, serving

BOXES = """(selector) => [...document.querySelectorAll(selector)]
  .filter((each) => each.checkVisibility({visibilityProperty: true}))
  .map((each) => each.getBoundingClientRect().toJSON())"""
CLICK_EACH = """() => [...document.querySelectorAll(".link")].map((link) => {
  const {x, y, width, height} = link.querySelector(".hit").getBoundingClientRect();
  const [clientX, clientY] = [x + width / 2, y + height / 2];
  const click = new PointerEvent("click", {clientX, clientY, bubbles: true});
  document.elementFromPoint(clientX, clientY).dispatchEvent(click);
  return JSON.parse(link.dataset.link);
})"""
NETWORKS = ["gscale", "idn-stand-in", "topohub:sndlib/germany50", "topohub:topozoo/Uunet"]


def overlap(a, b):
    across = min(a["right"], b["right"]) - max(a["left"], b["left"])
    return min(across, min(a["bottom"], b["bottom"]) - max(a["top"], b["top"])) > 1


@pytest.mark.parametrize("network", [*NETWORKS, "ring.dot"])
def test_names_are_clear_and_a_click_fails_the_link_that_it_is_on(tmp_path, page, network):
    (tmp_path / "ring.dot").write_text("digraph { edge [capacity=100]; A -> B -> C -> A }")
    text = f"topology: {network}\nduration: 0.1s\ndescription: A test\n"
    (tmp_path / "s.yaml").write_text(text + "traffic: [{gravity: {total: 1Mbps, pairs: 1}}]")
    asked = []
    page.route("**/orders", lambda r: (asked.append(r.request.post_data_json), r.fulfill(body="")))
    with serving(tmp_path, "run", "s.yaml", "--simulate", "--web") as (link, _):
        page.goto(link)
        expect(page.locator(".link[aria-label]").first).to_be_attached()
        page.wait_for_timeout(300)
        names, frame = page.evaluate(BOXES, ".site text"), page.evaluate(BOXES, "#map")[0]
        assert len(names) == page.locator(".site").count()
        assert min(name["height"] for name in names) >= 12
        assert all(overlap(name, frame) for name in names)
        assert not any(overlap(a, b) for n, a in enumerate(names) for b in names[:n])
        links = page.evaluate(CLICK_EACH)
        page.wait_for_timeout(500)
        assert sorted(each["link"] for each in asked) == sorted(links)
        assert len(links) == {"gscale": 19, "ring.dot": 3}.get(network, len(links))

        bare = page.locator(".link.bare").count()
        assert bool(bare) == (len(names) > 12)
        page.mouse.move(frame["x"] + frame["width"] / 2, frame["y"] + frame["height"] / 2)
        page.mouse.wheel(0, -1000)
        page.wait_for_timeout(500)
        assert page.locator(".link.bare").count() <= bare // 10
        before = page.evaluate(BOXES, ".site text")[0]
        page.mouse.down()
        page.mouse.move(frame["x"] + frame["width"] / 2 + 90, frame["y"] + frame["height"] / 2)
        page.mouse.up()
        assert page.evaluate(BOXES, ".site text")[0]["x"] == pytest.approx(before["x"] + 90, abs=1)
        page.get_by_role("button", name="Fit").click()
        assert json.dumps(page.evaluate(BOXES, ".site text")) == json.dumps(names)
        assert len(asked) == len(links)  # a drag is no click
        page.close()
        order(link, kind="stop")
