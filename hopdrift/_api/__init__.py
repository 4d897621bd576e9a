"""The public functions and classes. `hopdrift` loads each on first use."""
