"""Reading and cleaning measurements; allocating demands; deriving patterns."""
