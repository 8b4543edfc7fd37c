"""Images and arrays, and the demand that their pixels stand for."""
