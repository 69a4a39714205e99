"""CmdStan and embedded Stan behind one protocol."""
