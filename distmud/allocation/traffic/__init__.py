"""Where each packet is decoded, and which LLRs or samples are worth asking for."""
