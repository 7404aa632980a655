"""Other codecs, from the bundled FFmpeg, on the same packets and channels as the schemes."""
