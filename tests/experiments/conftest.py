import pytest

import measuring


@pytest.fixture
def studies(here):
    return measuring.Studies(here, jobs=1)
