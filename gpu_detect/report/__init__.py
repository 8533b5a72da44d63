"""Pictures and exports of results."""
