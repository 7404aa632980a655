"""The redundant temporal filter banks of Petrisor 2009, chapter 2."""
