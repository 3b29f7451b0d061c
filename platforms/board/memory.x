/* The micro:bit's. The LM3S6965 has the same flash, and more RAM at the same address. */
MEMORY {
    FLASH : ORIGIN = 0x00000000, LENGTH = 256K
    RAM : ORIGIN = 0x20000000, LENGTH = 16K
}
