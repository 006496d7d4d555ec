"""When people were followed, fell ill and met."""
