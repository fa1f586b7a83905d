"""The game between a defender and the attackers who best-respond to her defense."""
