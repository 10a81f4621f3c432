"""What a locator tells besides its results."""
