# walk.py COUNT: asks the kernel for the CLOSE_WAIT sockets so many times, and does nothing with the answers.
import socket, struct, sys

NETLINK_SOCK_DIAG, TCPDIAG_GETSOCK, NLM_F_REQUEST_DUMP, NLMSG_DONE, TCP_CLOSE_WAIT = 4, 18, 0x301, 3, 8
# struct nlmsghdr, then struct inet_diag_req (linux/inet_diag.h)
request = struct.pack('=IHHII', 76, TCPDIAG_GETSOCK, NLM_F_REQUEST_DUMP, 0, 0)
request += struct.pack('=B51xII', socket.AF_INET, 1 << TCP_CLOSE_WAIT, 0)
done = struct.pack('=IH', 20, NLMSG_DONE)

link = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, NETLINK_SOCK_DIAG)
for _ in range(int(sys.argv[1])):
    link.send(request)
    while not link.recv(65536)[-20:].startswith(done):
        pass
