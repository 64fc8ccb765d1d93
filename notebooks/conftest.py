"""Lets `pytest --nbmake notebooks` run beside pytest-trio."""


def pytest_itemcollected(item):
    # In trio mode, pytest-trio reads every item's test function, and a notebook has none.
    if not hasattr(item, "obj"):
        item.obj = None
