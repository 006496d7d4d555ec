"""What builds the course and the site. None of it is installed with the package."""
