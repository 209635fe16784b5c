"""Pictures of results. These modules import matplotlib, so the results import them on first use."""
