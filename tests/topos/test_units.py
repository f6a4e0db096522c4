import pytest

from topos.errors import InputError
from topos.units import number, rate_mbps, time_ms, time_s


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (rate_mbps, "600", 600),
        (rate_mbps, "600mbps", 600),
        (rate_mbps, " 1.1 Gbps ", 1100),
        (rate_mbps, "10G", 10_000),
        (rate_mbps, "100 Mb/s", 100),
        (rate_mbps, "5e2kbit/s", 0.5),
        (time_s, "20", 20),
        (time_s, "500ms", 0.5),
        (time_s, "2min", 120),
        (time_ms, "12", 12),
        (time_ms, "0.3s", 300),
        (number, "10%", 0.1),
        (number, ".5", 0.5),
    ],
)
def test_spellings(parse, text, value):
    assert parse(text) == value


@pytest.mark.parametrize(
    ("parse", "text", "message"),
    [
        (rate_mbps, "5Gpbs", "unknown unit 'Gpbs'; did you mean 'Gbps'"),
        (rate_mbps, "100MB/s", "counts bytes"),
        (rate_mbps, "20s", "unknown unit"),
        (rate_mbps, "-1", "negative"),
        (rate_mbps, "1e999", "too large"),
        (rate_mbps, "nan", "expected a rate"),
        (rate_mbps, "1,5", "expected a rate"),
        (time_s, "inf", "expected a time"),
        (time_ms, "5m", "unknown unit 'm'"),
        (time_s, "1min30", "expected a time"),
        (number, "3ms", "no unit"),
    ],
)
def test_refusals(parse, text, message):
    with pytest.raises(InputError, match=message):
        parse(text)
