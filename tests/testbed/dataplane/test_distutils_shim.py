import subprocess
import sys

WITHOUT_DISTUTILS = """
import sys
sys.modules["distutils"] = None
import testbed.dataplane.network
from mininet.node import OVSSwitch
for OVSSwitch.OVSVersion in ("1.9", "1.10", "3.1"):
    print(OVSSwitch.isOldOVS())
print("distutils.version" in sys.modules, "setuptools" in sys.modules)
"""


def test_mininet_compares_versions_without_distutils_and_the_stand_in_does_not_stay():
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_DISTUTILS], capture_output=True, text=True, timeout=60
    )
    assert done.stdout.split() == ["True", "False", "False", "False", "False"], done.stderr
