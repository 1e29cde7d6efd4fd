"""The grammar of factor terms, and their encoding as columns."""
