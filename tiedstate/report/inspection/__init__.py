"""What a trained model holds, and how its states came to be tied."""
