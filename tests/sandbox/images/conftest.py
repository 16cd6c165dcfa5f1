from tests.support.building import new_yard, yard  # noqa: F401
from tests.support.package_site import certificate, mirror  # noqa: F401
