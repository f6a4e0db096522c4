"""Which scheme keeps Abilene available as its load grows? Run: python examples/availability.py"""

from pathlib import Path

import swanbed

if __name__ == "__main__":  # a large evaluation starts workers, which import this file
    evaluation = swanbed.evaluate(
        "topohub:topozoo/Abilene",
        schemes={"ecmp": "ecmp", "teavar": "teavar", "mine": Path(__file__).with_name("spread.py")},
        matrices=3,
        loads=[0.5, 1, 1.5],
        failures="single",
    )
    print(evaluation)
    print(evaluation.folder / "report.html")
