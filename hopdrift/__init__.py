"""hopdrift."""
