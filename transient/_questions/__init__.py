"""The further questions that can be asked of a queue."""


class Questions:
    """The methods of `Queue` that ask them."""
