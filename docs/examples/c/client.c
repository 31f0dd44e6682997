// A device's client for bci-stream, in one file. It needs only libzmq and POSIX.
//
//     cc -o client client.c -lzmq -lm
//     ./client tcp://127.0.0.1:5556 [NAME [ACTION...]]
//
// It keeps every rule in docs/device.md, and announces itself as NAME, with those actions or any.
// Put your hardware in the three functions of the first part; each must return at once.
// These variables of the environment are optional:
//     BCI_STREAM_RIG       the identity of the only rig to obey
//     BCI_STREAM_CONTROL   the control endpoint, if it is not the port after the first
//     CURVE_SERVER_KEY, CURVE_PUBLIC_KEY, CURVE_SECRET_KEY   the 40 characters in each key's file

#define _POSIX_C_SOURCE 200809L
#include <math.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>
#include <zmq.h>

// ---- Your hardware ----

#define HOLD_S 2.0

static void move_hardware(const char *action) { printf("move %s\n", action); }

// The movement has had its time.
static void release_hardware(void) { puts("release"); }

// This is called in any doubt, so it must be harmless to repeat.
static void stop_hardware(const char *reason) { printf("stop (%s)\n", reason); }

// ---- Reading a JSON object ----

// A value, as the part of the message that spells it. `start` is NULL if there is none.
typedef struct {
    const char *start, *end;
} Value;

#define DEEPEST 32

static const char *after_space(const char *at) { return at + strspn(at, " \t\r\n"); }

// Each of these returns the end of what begins at `at`, or NULL if that is not JSON.
static const char *after_string(const char *at) {
    if (*at++ != '"') return NULL;
    for (; *at != '"'; at++) {
        if (*at == '\\') at++;
        if (!*at) return NULL;
    }
    return at + 1;
}

// In an object, the value of `key` is put in `found`.
static const char *after_value(const char *at, int depth, const char *key, Value *found) {
    if (*at == '"') return after_string(at);
    if (*at != '{' && *at != '[') {
        size_t length = strspn(at, "0123456789+-.Eaeflnrstu");
        return length ? at + length : NULL;
    }
    char closing = *at == '{' ? '}' : ']';
    at = after_space(at + 1);
    while (*at != closing) {
        const char *name = at;
        if (closing == '}') {
            if (!(at = after_string(name)) || *(at = after_space(at)) != ':') return NULL;
            at = after_space(at + 1);
        }
        const char *end = depth < DEEPEST ? after_value(at, depth + 1, NULL, NULL) : NULL;
        if (!end) return NULL;
        if (key && !strncmp(name + 1, key, strlen(key)) && name[1 + strlen(key)] == '"') {
            *found = (Value){at, end};
        }
        at = after_space(end);
        if (*at == ',') {
            at = after_space(at + 1);
        } else if (*at != closing) {
            return NULL;
        }
    }
    return at + 1;
}

// A broken object has no fields.
static Value field(const char *object, const char *key) {
    Value found = {0}, none = {0};
    const char *end = *object == '{' ? after_value(object, 0, key, &found) : NULL;
    return end && !*after_space(end) ? found : none;
}

static bool is(Value value, const char *json) {
    size_t length = strlen(json);
    return value.start && (size_t)(value.end - value.start) == length &&
           !memcmp(value.start, json, length);
}

// NAN if it is no finite number.
static double number(Value value) {
    char *end = NULL;
    double read = value.start ? strtod(value.start, &end) : NAN;
    return end == value.end && isfinite(read) ? read : NAN;
}

// Copies a string without its quotes. Escapes are kept, so that it can go back into JSON as it is.
#define TEXT_BYTES 201
static bool text(Value value, char out[TEXT_BYTES]) {
    if (!value.start || *value.start != '"' || value.end - value.start - 2 >= TEXT_BYTES) return false;
    snprintf(out, TEXT_BYTES, "%.*s", (int)(value.end - value.start - 2), value.start + 1);
    return true;
}

// ---- How old a message is: see "A message's age" in docs/device.md ----

#define TIMEOUT_S 0.35
#define DRIFT 1e-3
#define IN_STEP_S 0.03
#define SLEEP_S 0.1
#define WAKING_ERROR_S 1.0
#define LEAP_S 0.25

typedef struct {
    double quickest, usual, seen_at, transit, lead, own_sleep_s;
    double first_sent, first_transit;  // of the heartbeat that later ones are compared with
    bool in_step, caught_up;
} Ages;

static Ages ages;

static double seconds(clockid_t clock) {
    struct timespec now;
    clock_gettime(clock, &now);
    return now.tv_sec + now.tv_nsec / 1e9;
}

static double now_s(void) { return seconds(CLOCK_MONOTONIC); }

static void lose_step(void) {
    ages.in_step = false;
    ages.first_transit = INFINITY;
}

static void forget_ages(void) {
    ages = (Ages){.quickest = INFINITY, .usual = INFINITY, .seen_at = now_s(), .lead = NAN};
    lose_step();
}

// Records a message's times. If ages can no longer be trusted, it returns the reason.
static const char *see(double now, double sent, double wall) {
    double transit = now - sent, drift_s = DRIFT * (now - ages.seen_at);
    double gained_s = wall - sent - ages.lead, later_s = transit - ages.transit;
    double least_s = fmax(SLEEP_S, gained_s - ages.own_sleep_s - WAKING_ERROR_S);
    bool slept = gained_s > SLEEP_S && later_s > least_s;
    ages.quickest = fmin(transit, ages.quickest + drift_s + (slept ? fmin(gained_s, later_s) : 0));
    ages.usual = fmax(ages.quickest, ages.usual - drift_s);
    ages.seen_at = now;
    ages.transit = transit;
    ages.lead = wall - sent;
    if (!slept && !(ages.in_step && transit < ages.usual - LEAP_S)) return NULL;
    lose_step();
    return slept ? "the service's computer slept" : "the clocks jumped";
}

static void see_heartbeat(double sent) {
    if (ages.in_step || !ages.caught_up) return;
    if (fabs(ages.transit - ages.first_transit) > IN_STEP_S) {
        ages.first_sent = sent;
        ages.first_transit = ages.transit;
    } else if (sent - ages.first_sent > 5 * IN_STEP_S) {
        ages.in_step = true;
        ages.usual = ages.quickest;
        ages.own_sleep_s = 0;
    }
}

// How long this computer has slept since the last call. Its monotonic clock stops meanwhile.
static double own_sleep_s(void) {
    static double lead = INFINITY;
    double before = now_s(), wall = seconds(CLOCK_REALTIME), gained = wall - now_s() - lead;
    lead = wall - before;
    return gained > SLEEP_S ? gained : 0;
}

// ---- Announcing itself ----

#define REPORT_EVERY_S 0.25
#define MOST_NEWS 16
#define STALE_NEWS_S 10.0

static const char *rig, *device_name = "c-client";
static char **actions;  // ends with NULL; if it is empty, any action is taken
static char device_id[64], doing[TEXT_BYTES];
static void *control;
static double report_at;
// The latest news of movements, as JSON. It is repeated while it is fresh, so none is lost, and the
// service passes over what it has heard before.
static struct {
    char json[1024];
    double at;
} news[MOST_NEWS];
static unsigned news_count, movement_number;
static double began_at;

static void tell(const char *stage, const char *reason) {
    unsigned slot = news_count++ % MOST_NEWS;
    snprintf(news[slot].json, sizeof news[slot].json,
             "{\"id\":\"%u\",\"action\":\"%s\",\"stage\":\"%s\",\"held_s\":%.3f,\"reason\":%s%s%s}",
             movement_number, doing, stage, now_s() - began_at, reason ? "\"" : "",
             reason ? reason : "null", reason ? "\"" : "");
    news[slot].at = now_s();
    report_at = 0;
}

static void report(const char *problem) {
    char *json = NULL;
    size_t length = 0;
    FILE *out = open_memstream(&json, &length);
    if (!out) return;
    fputs("{\"do\":\"device\",", out);
    if (rig) fprintf(out, "\"rig\":\"%s\",", rig);
    fprintf(out, "\"device\":{\"id\":\"%s\",\"name\":\"%s\",", device_id, device_name);
    if (*doing) fprintf(out, "\"doing\":\"%s\",", doing);
    if (problem) fprintf(out, "\"problem\":\"%s\",", problem);
    for (char **action = actions; *action; action++) {
        fprintf(out, "%s\"%s\"%s", action == actions ? "\"actions\":[" : "", *action,
                action[1] ? "," : "],");
    }
    fputs("\"movements\":[", out);
    const char *comma = "";
    for (unsigned i = news_count < MOST_NEWS ? 0 : news_count - MOST_NEWS; i < news_count; i++) {
        if (now_s() - news[i % MOST_NEWS].at < STALE_NEWS_S) {
            fprintf(out, "%s%s", comma, news[i % MOST_NEWS].json);
            comma = ",";
        }
    }
    fputs("]}}", out);
    fclose(out);
    zmq_send(control, json, length, ZMQ_DONTWAIT);  // without a service, it is dropped
    free(json);
    report_at = now_s() + REPORT_EVERY_S;
}

// ---- Moving and stopping ----

static bool is_alive, may_be_moving;
static double fresh_at;

static void end_movement(const char *cut_because) {
    if (*doing) tell(cut_because ? "cut-short" : "completed", cut_because);
    *doing = '\0';
}

static void stop(const char *reason) {
    may_be_moving = false;
    stop_hardware(reason);
    end_movement(reason);
}

static void lose_service(const char *reason) {
    is_alive = false;
    stop(reason);
}

static void move(const char *action) {
    bool is_known = !*actions;
    for (char **known = actions; *known; known++) is_known |= !strcmp(*known, action);
    if (!is_known) return;
    end_movement("another command replaced it");
    may_be_moving = true;
    move_hardware(action);
    strcpy(doing, action);
    movement_number++;
    began_at = now_s();
    tell("begun", NULL);
}

static void watch(void) {
    double slept_s = own_sleep_s();
    if (slept_s) {
        ages.own_sleep_s += slept_s;
        ages.caught_up = false;
        lose_step();
        lose_service("this computer slept, or its clock was set");
    }
    if (is_alive && now_s() - fresh_at > TIMEOUT_S) lose_service("heartbeats ceased");
    if (*doing && now_s() - began_at >= HOLD_S) {
        release_hardware();
        end_movement(NULL);
    }
}

// ---- The service's messages ----

static bool is_in_order(const char *session, double seq) {
    static char last_session[TEXT_BYTES];
    static bool has_session;
    static double last_seq;
    if (!has_session || strcmp(session, last_session)) {
        if (has_session) stop("the service restarted");
        has_session = true;
        strcpy(last_session, session);
        last_seq = seq - 1;
        forget_ages();
    }
    if (seq <= last_seq) return false;
    if (seq > last_seq + 1) stop("messages were missed");
    last_seq = seq;
    return true;
}

static void stop_for_its_reason(const char *message, const char *otherwise) {
    char reason[TEXT_BYTES];
    stop(text(field(message, "reason"), reason) ? reason : otherwise);
}

static bool take_command(const char *message, double age_s) {
    char action[TEXT_BYTES];
    if (!text(field(message, "action"), action) || !*action) return false;
    if (!strcmp(action, "stop")) {
        stop_for_its_reason(message, "a stop command");
        return true;
    }
    Value eeg_age = field(message, "age_ms");
    double eeg_age_ms = !eeg_age.start || is(eeg_age, "null") ? 0 : number(eeg_age);
    double ttl_ms = number(field(message, "ttl_ms"));
    if (isnan(eeg_age_ms + ttl_ms)) return false;
    if (is_alive && 1000 * age_s + fmax(eeg_age_ms, 0) <= ttl_ms) move(action);
    return true;
}

static void take_status(const char *message, double age_s) {
    if (age_s < TIMEOUT_S) {
        is_alive = true;
        fresh_at = now_s() - age_s;
    }
    bool may_move = is(field(message, "state"), "\"ready\"") && is(field(message, "armed"), "true");
    if (may_be_moving && !may_move) stop_for_its_reason(message, "disarmed");
}

// Returns false if the frame cannot be read.
static bool take(const char *frame) {
    double now = now_s();
    const char *space = strchr(frame, ' '), *message = space ? after_space(space) : "";
    char session[TEXT_BYTES], its_rig[TEXT_BYTES];
    if (number(field(message, "v")) != 1) return false;
    if (rig && !(text(field(message, "rig"), its_rig) && !strcmp(its_rig, rig))) return true;
    double seq = number(field(message, "seq")), sent = number(field(message, "clock"));
    if (!text(field(message, "session"), session) || isnan(seq + sent)) return false;
    if (!is_in_order(session, seq)) return true;

    bool is_status = !strncmp(frame, "status ", 7);
    const char *doubt = see(now, sent, number(field(message, "time")));
    if (doubt && is_alive) lose_service(doubt);
    if (is_status) see_heartbeat(sent);
    double age_s = ages.in_step ? ages.transit - ages.quickest : INFINITY;
    if (is_status) take_status(message, age_s);
    return strncmp(frame, "command ", 8) || take_command(message, age_s);
}

// ---- Sockets ----

static volatile sig_atomic_t is_ending;

static void end(int signal) { is_ending = signal; }

static void set(void *socket, int option, int value) {
    zmq_setsockopt(socket, option, &value, sizeof value);
}

static void fail(const char *what) {
    fprintf(stderr, "Cannot use %s: %s\n", what, zmq_strerror(zmq_errno()));
    exit(2);
}

static void set_key(void *socket, int option, const char *variable) {
    const char *key = getenv(variable) ? getenv(variable) : "";
    if (zmq_setsockopt(socket, option, key, strlen(key) + 1)) fail(variable);
}

static void *dial(void *context, int kind, const char *endpoint) {
    void *socket = zmq_socket(context, kind);
    set(socket, ZMQ_LINGER, 200);
    set(socket, ZMQ_IMMEDIATE, kind == ZMQ_DEALER);  // so that old reports are never queued
    set(socket, ZMQ_IPV6, strchr(endpoint, '[') != NULL);
    // Reconnect when the other machine vanishes without closing the connection.
    set(socket, ZMQ_HEARTBEAT_IVL, 1000);
    set(socket, ZMQ_HEARTBEAT_TIMEOUT, 3000);
    if (getenv("CURVE_SERVER_KEY")) {
        set_key(socket, ZMQ_CURVE_SERVERKEY, "CURVE_SERVER_KEY");
        set_key(socket, ZMQ_CURVE_PUBLICKEY, "CURVE_PUBLIC_KEY");
        set_key(socket, ZMQ_CURVE_SECRETKEY, "CURVE_SECRET_KEY");
    }
    if (kind == ZMQ_SUB) zmq_setsockopt(socket, ZMQ_SUBSCRIBE, "", 0);
    if (zmq_connect(socket, endpoint)) fail(endpoint);
    return socket;
}

static const char *control_endpoint(const char *publish) {
    static char endpoint[512];
    const char *port = strrchr(publish, ':');
    if (getenv("BCI_STREAM_CONTROL")) return getenv("BCI_STREAM_CONTROL");
    if (strncmp(publish, "tcp://", 6)) {
        snprintf(endpoint, sizeof endpoint, "%s-control", publish);
    } else {
        snprintf(endpoint, sizeof endpoint, "%.*s:%d", (int)(port - publish), publish,
                 atoi(port + 1) + 1);
    }
    return endpoint;
}

// The next frame as text, or NULL if none is waiting. One that is too long is cut, and so broken.
static const char *receive(void *socket) {
    static char frame[256 * 1024];
    int length = zmq_recv(socket, frame, sizeof frame - 1, ZMQ_DONTWAIT);
    if (length < 0) return NULL;
    frame[(size_t)length < sizeof frame ? (size_t)length : sizeof frame - 1] = '\0';
    return frame;
}

static void take_all(void *subscriber) {
    for (int taken = 0; taken < 1000 && !is_ending; taken++) {
        watch();
        const char *frame = receive(subscriber);
        if (!frame) {
            ages.caught_up = true;
            return;
        }
        if (!take(frame)) stop("a message could not be read");
    }
}

static void hear_replies(void) {
    static bool was_refused;
    for (const char *reply; (reply = receive(control));) {
        bool is_refused = !is(field(reply, "ok"), "true");
        if (is_refused && !was_refused) fprintf(stderr, "The service refused a report: %s\n", reply);
        was_refused = is_refused;
    }
}

int main(int count, char **arguments) {
    bool has_quotes = false;
    for (int i = 2; i < count; i++) has_quotes |= strpbrk(arguments[i], "\"\\") != NULL;
    if (count < 2 || has_quotes) {
        fprintf(stderr, "Usage: client ENDPOINT [NAME [ACTION...]], with no quotes in a name\n");
        return 2;
    }
    setvbuf(stdout, NULL, _IOLBF, 0);
    device_name = count > 2 ? arguments[2] : device_name;
    actions = arguments + (count > 2 ? 3 : 2);
    rig = getenv("BCI_STREAM_RIG");
    snprintf(device_id, sizeof device_id, "%ld-%.6f", (long)getpid(), seconds(CLOCK_REALTIME));
    // A suspended program could not stop its device, so Ctrl+Z ends it too.
    int endings[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGTSTP, SIGPIPE};
    for (size_t i = 0; i < sizeof endings / sizeof *endings; i++) {
        sigaction(endings[i], &(struct sigaction){.sa_handler = end}, NULL);
    }

    void *context = zmq_ctx_new(), *subscriber = dial(context, ZMQ_SUB, arguments[1]);
    control = dial(context, ZMQ_DEALER, control_endpoint(arguments[1]));
    forget_ages();
    stop("the client started");  // an earlier run may have been killed in mid-movement
    while (!is_ending) {
        zmq_poll(&(zmq_pollitem_t){.socket = subscriber, .events = ZMQ_POLLIN}, 1, 20);
        take_all(subscriber);
        hear_replies();
        if (now_s() >= report_at) report(NULL);
    }
    stop("the client closed");
    report("its program has ended");
    zmq_close(subscriber);
    zmq_close(control);
    return zmq_ctx_term(context);
}
