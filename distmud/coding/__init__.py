"""The CRC and LDPC code of TS 38.212, and how packets map to symbols."""
