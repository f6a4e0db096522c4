<?xml version="1.0" encoding="UTF-8"?>
<TrafficMatrixFile>
  <info><units><unit type="bandwidth" value="kbps"/></units></info>
  <IntraTM ASID="64500">
    <src id="oak"><dst id="elm">2500.5</dst><dst id="oak">7</dst></src>
    <src id="ash"><dst id="oak">40000</dst></src>
  </IntraTM>
</TrafficMatrixFile>
