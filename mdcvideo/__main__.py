"""`python -m mdcvideo` is `mdc`."""

from mdcvideo.cli import main

if __name__ == "__main__":
    main()
