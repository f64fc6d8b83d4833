import pytest

from tests.support.servers import CLIENTS


@pytest.fixture(params=CLIENTS)
def client(request):
    """Runs a test with each Kafka client."""
    return request.param
