// shop CLOSING_PORT KEEPING_PORT MODE. A trace must name each line marked LEAK, and none marked OK.
#include <arpa/inet.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

#define APART __attribute__((noinline))
static volatile int kept, connects;
static int closing, server;

APART static int dial(int port) {
  volatile char buffer[8192] = {0};
  struct sockaddr_in address = {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}};
  int fd = socket(AF_INET, SOCK_STREAM, 0);
  if (connect(fd, (void *)&address, sizeof address) == 0 && port == closing && write(fd, "?", 1) == 1) {
    kept = read(fd, (char *)buffer, sizeof buffer);
  }
  return fd;
}

APART void *leaks(void *unused) {
  int ends[2];
  kept = dial(closing); // LEAK socket
  close(dial(closing)); // OK
  kept = open("/etc/passwd", O_RDONLY); // LEAK file
  close(open("/etc/passwd", O_RDONLY)); // OK
  kept = pipe(ends); // LEAK pipe
  if (pipe(ends) == 0) close(ends[0]), close(ends[1]); // OK
  kept = epoll_create1(0); // LEAK epoll
  return NULL;
}

APART void *needle(void *port) {
  for (int count = 1;; count++) {
    if (count % 500 == 0) {
      kept = dial((long)port) + 1; // NEEDLE
    } else {
      int fd = dial((long)port); // OK
      setsockopt(fd, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, sizeof(struct linger));
      close(fd);
    }
    close(accept(server, NULL, NULL)); // OK
    connects++;
  }
}

// The number that a correct line frees goes to a descriptor that is made by a call which is not traced.
APART void unseen(int fd) {
  close(open("/etc/passwd", O_RDONLY)); // OK
  kept = fcntl(fd, F_DUPFD_CLOEXEC, 0);
}

// Keeps each socket for 1.5 s.
APART void *slow(void *unused) {
  int fd = dial(closing); // OK
  usleep(1500000);
  close(fd);
  return NULL;
}

int main(int count, char **args) {
  struct sockaddr_in address = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}};
  pthread_t thread;
  int group = open("/etc/group", O_RDONLY);
  closing = atoi(args[1]);
  server = socket(AF_INET, SOCK_STREAM, 0);
  if (bind(server, (void *)&address, sizeof address) || listen(server, 1000)) return 1;
  getsockname(server, (void *)&address, &(socklen_t){sizeof address});
  if (!strcmp(args[3], "needle")) pthread_create(&thread, NULL, needle, (void *)(long)ntohs(address.sin_port));
  for (int round = 1;; round++) {
    // Each on a new thread, which the tracer must follow.
    if (!strcmp(args[3], "leaks")) pthread_create(&thread, NULL, leaks, NULL), pthread_join(thread, NULL);
    if (!strcmp(args[3], "unseen")) unseen(group);
    if (!strcmp(args[3], "slow")) pthread_create(&thread, NULL, slow, NULL), pthread_detach(thread);
    printf("round %d connects %d\n", round, connects);
    fflush(stdout);
    usleep(100000);
  }
}
