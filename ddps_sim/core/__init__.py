"""What every stage uses, and that uses none of them."""
