<?xml version="1.0" encoding="UTF-8"?>
<domain ASID="64500">
  <info><units><unit type="bandwidth" value="kbps"/><unit type="delay" value="ms"/></units></info>
  <topology>
    <nodes>
      <node id="oak"><location latitude="50.6" longitude="5.6"/></node>
      <node id="elm"><location latitude="48.9" longitude="2.4"/></node>
      <node id="ash"/>
    </nodes>
    <links>
      <link id="oak-elm"><from node="oak" if="0"/><to node="elm" if="0"/><bw>2500000</bw><delay>3</delay></link>
      <link id="elm-oak"><from node="elm" if="0"/><to node="oak" if="0"/><bw>2500000</bw><delay>3</delay></link>
      <link id="elm-ash"><from node="elm"/><to node="ash"/></link>
      <link id="out"><from node="ash"/><to node="peer" as="64501"/></link>
    </links>
  </topology>
  <igp>
    <links>
      <link id="oak-elm"><static><metric>20.0</metric></static></link>
      <link id="elm-ash"><static><metric>5</metric><mbw>155000</mbw></static></link>
    </links>
  </igp>
</domain>
