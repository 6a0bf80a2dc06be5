"""An emulator of LEO satellites that detect many ground terminals together."""
