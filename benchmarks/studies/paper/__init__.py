"""Ham and Qiu's figures and table, and the recommended designs measured against theirs."""
