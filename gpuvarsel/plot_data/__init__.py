"""What the figures show, as arrays. ``plots`` draws them with matplotlib, and ``report`` as SVG."""
