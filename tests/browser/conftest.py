import pytest

from tests.browser.bench import Bench
from tests.support.rig import Rig


@pytest.fixture(scope="module")
def shared_bench(tmp_path_factory, model_file):
    with Rig(tmp_path_factory.mktemp("console")) as rig:
        yield Bench(rig, model_file)
