/* TCP connections whose descriptors a library owns. */
#pragma once

/* Makes the coming close() reset the connection and drop what is unsent. After an ordinary close
 * the kernel goes on sending, so a request that failed in a partition would be served when that
 * heals, after whatever its sender has done since. */
void tcp_reset_on_close(int fd);
