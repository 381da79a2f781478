// Walks CPython's frames as a system call that made a descriptor, or sent on a socket, returns.
#include "kernel.h"

#define MAX_FRAMES 64
// Interpreters and their threads, together.
#define MAX_STATES 512

enum { F_DUPFD = 0, F_DUPFD_CLOEXEC = 1030 };

struct frame {
  u64 code, position;
  // The code's words from co_filename on. They show later whether it has been freed, and its address used again.
  u64 identity[3];
};

#include "recorder.h"

// From lib/trace/python/layout.ts. All but the first and the mask are offsets.
struct python {
  u64 interpreters_address;
  u64 interpreter_next, interpreter_threads;
  u64 thread_next, thread_id, thread_frame;
  u64 has_cframe, cframe_frame;
  u64 frame_previous, frame_code, frame_position, position_mask;
  u64 code_file;
};

// A stack is too large for the 512 bytes that a program has, so it is built in a map with a value for each CPU.
extern char python_map, scratch_map;

INLINE u64 frame_of(struct python *python, u64 thread) {
  u64 frame = user_word(thread + python->thread_frame);
  return python->has_cframe ? user_word(frame + python->cframe_frame) : frame;
}

// The calling thread has let go of the global lock, so it is found by pthread_self(), which is its FS base.
// uWSGI gives several states one id. Then any of them could be another thread's, and none is taken.
INLINE u64 innermost_frame(struct target *target, struct python *python) {
  u64 self = kernel_word(get_current_task() + target->task_thread + target->thread_fsbase);
  u64 interpreter = user_word(python->interpreters_address);
  u64 thread = 0, found = 0;
  for (int step = 0; step < MAX_STATES; step++) {
    if (!thread) {
      if (!interpreter) break;
      thread = user_word(interpreter + python->interpreter_threads);
      interpreter = user_word(interpreter + python->interpreter_next);
      continue;
    }
    u64 frame = user_word(thread + python->thread_id) == self ? frame_of(python, thread) : 0;
    if (frame && found) return 0;
    found |= frame;
    thread = user_word(thread + python->thread_next);
  }
  return found;
}

INLINE u64 capture(struct target *target) {
  struct python *python = only_value(&python_map);
  struct stack *stack = only_value(&scratch_map);
  if (!python || !stack) return 0;
  u64 frame = innermost_frame(target, python);
  if (!frame) return 0;
  u64 hash = 1;
  for (int depth = 0; depth < MAX_FRAMES && frame; depth++) {
    struct frame *copy = &stack->frames[depth];
    copy->code = user_word(frame + python->frame_code);
    copy->position = user_word(frame + python->frame_position) & python->position_mask;
    probe_read_user(copy->identity, sizeof copy->identity, copy->code + python->code_file);
    hash = mix(mix(mix(hash, copy->code), copy->position), copy->identity[0]);
    stack->depth = depth + 1;
    frame = user_word(frame + python->frame_previous);
  }
  return keep_stack(target, stack, hash);
}

INLINE int duplicates(struct syscall_exit *call) {
  u32 command = REGISTER(call, si);
  return command == F_DUPFD || command == F_DUPFD_CLOEXEC;
}

SECTION("sys_exit") int on_syscall_exit(struct syscall_exit *call) {
  struct target *target = only_value(&target_map);
  if (!target) return 0;
  enum role role = role_of(target, call);
  if (role == IGNORED) return 0;
  u64 first_argument = REGISTER(call, di);
  if (role == CLOSES) {
    note_closed(target, first_argument);
    return 0;
  }
  if (role == SENDS && !is_connection(target, first_argument)) return 0;
  if (role == MAY_DUPLICATE && !duplicates(call)) return 0;

  u64 stack = capture(target);
  // Asked again, or the verifier would go through the whole walk once for each role.
  role = role_of(target, call);
  first_argument = REGISTER(call, di);
  if (role == SENDS) {
    note_used(target, first_argument, stack);
  } else if (role == OPENS_PAIR_AT_DI || role == OPENS_PAIR_AT_R10) {
    u64 pair = user_word(role == OPENS_PAIR_AT_DI ? first_argument : REGISTER(call, r10));
    if (!pair) return 0;
    note_opened(target, pair, stack);
    note_opened(target, pair >> 32, stack);
  } else {
    note_opened(target, call->result, stack);
  }
  return 0;
}
