"""Reading and writing users' files. It knows no command line."""
