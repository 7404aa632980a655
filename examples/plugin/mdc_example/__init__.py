"""An example of a plug-in for mdcvideo. Install it beside mdcvideo with `pip install examples/plugin`."""
