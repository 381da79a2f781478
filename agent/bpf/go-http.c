// Follows the loans of net/http's connections. The client dials, reads and writes on goroutines of its own, so only
// the start of a round trip has the caller's stack. Go passes a receiver in ax, its first argument in bx, and the
// goroutine in r14 (src/cmd/compile/abi-internal.md). There is no probe on a return: that would crash the runtime.
#include "kernel.h"

#define MAX_FRAMES 40

struct frame {
  u64 address;
};

#include "recorder.h"

struct loan {
  u64 borrower;
  // Known once the request is written, and 0 until then.
  u64 fd;
};

// A loan by its connection, and a connection by the goroutine that is about to write to it.
extern char loans_map, writers_map;

// net/http.(*persistConn).roundTrip
SECTION("borrow") int on_borrow(struct pt_regs *registers) {
  struct target *target = only_value(&target_map);
  if (!target || !is_target(target)) return 0;
  // At a function's entry, the return address is on top and the frame pointer is still the caller's.
  struct stack stack = {};
  u64 address = user_word(registers->sp), frame = registers->bp, hash = 1;
  for (int depth = 0; depth < MAX_FRAMES && address; depth++) {
    stack.frames[depth].address = address;
    stack.depth = depth + 1;
    hash = mix(hash, address);
    address = user_word(frame + 8);
    frame = user_word(frame);
  }
  u64 connection = registers->ax;
  struct loan loan = {.borrower = keep_stack(target, &stack, hash)};
  map_update_elem(&loans_map, &connection, &loan, BPF_ANY);
  return 0;
}

// net/http.persistConnWriter.Write
SECTION("write") int on_write(struct pt_regs *registers) {
  struct target *target = only_value(&target_map);
  if (!target || !is_target(target)) return 0;
  u64 goroutine = registers->r14, connection = registers->ax;
  map_update_elem(&writers_map, &goroutine, &connection, BPF_ANY);
  return 0;
}

// net/http.(*Transport).tryPutIdleConn
SECTION("give_back") int on_give_back(struct pt_regs *registers) {
  struct target *target = only_value(&target_map);
  if (!target || !is_target(target)) return 0;
  u64 connection = registers->bx;
  struct loan *loan = map_lookup_elem(&loans_map, &connection);
  if (!loan) return 0;
  struct descriptor *descriptor = find_descriptor(target, loan->fd);
  if (descriptor && !descriptor->pool) {
    release(descriptor->user, descriptor->used_ns);
    descriptor->pool = registers->ax;
  }
  map_delete_elem(&loans_map, &connection);
  return 0;
}

// The goroutine's next write to a socket tells the descriptor, whatever wraps the connection.
INLINE void note_write(struct target *target, u32 fd, u64 goroutine) {
  u64 *writing = map_lookup_elem(&writers_map, &goroutine);
  if (!writing || !is_connection(target, fd)) return;
  u64 connection = *writing;
  map_delete_elem(&writers_map, &goroutine);
  struct loan *loan = map_lookup_elem(&loans_map, &connection);
  if (!loan) return;
  struct descriptor *descriptor = find_descriptor(target, fd);
  if (loan->fd == fd && descriptor) descriptor->used_ns = ktime_get_ns();
  else note_used(target, fd, loan->borrower);
  loan->fd = fd;
}

SECTION("sys_exit") int on_syscall_exit(struct syscall_exit *call) {
  struct target *target = only_value(&target_map);
  if (!target) return 0;
  enum role role = role_of(target, call);
  if (role == SENDS) note_write(target, REGISTER(call, di), REGISTER(call, r14));
  if (role == CLOSES) note_closed(target, REGISTER(call, di));
  return 0;
}
