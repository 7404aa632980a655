"""Motion search, fields, warping and vector coding."""
