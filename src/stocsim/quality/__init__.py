"""Statistical tests of generators and samples."""
