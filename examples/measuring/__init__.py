"""What the commands ``accuracy``, ``beyond`` and ``benchmark`` share."""
