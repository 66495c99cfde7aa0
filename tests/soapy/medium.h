// Air that separate processes share through a mapped file, on a virtual clock.
//
// Air time is counted in nominal samples. A node may read only as far as every other listening
// node has promised not to send, so a slow process holds the clock and misses nothing. While
// nobody listens, the clock follows the wall clock.
#pragma once

#include <fcntl.h>
#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <climits>
#include <cmath>
#include <complex>
#include <functional>
#include <random>
#include <stdexcept>
#include <string>
#include <vector>

using Sample = std::complex<float>;

constexpr int NODES = 8, BURSTS = 512, RING = 1 << 21;
constexpr int LONGEST_READ = 16384;
constexpr int TAPS = 16, ECHO_LAG = 1, GUARD = 2 * TAPS, CHUNK = 256;
// What a node calls "now" lies this far past what it has read. That is its promise.
constexpr int LATENCY = LONGEST_READ + 4 * GUARD;

inline double wall_seconds() {
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

struct Burst {
    double start;  // air time
    int offset, length;
};

struct Node {
    std::atomic<int> listening;
    std::atomic<double> position;  // air time
    double speed, tx_carrier_hz, tx_gain_db;
    double loss_db, delay, echo;  // of its path to the spot where the server stands
    std::atomic<long> bursts_sent;
    Burst bursts[BURSTS];
    int ring_end;
    float re[RING], im[RING];
};

// One receive channel of a node.
struct Antenna {
    int number;
    double carrier_hz, gain_db;
};

struct Shared {
    std::atomic<int> changes;
    std::atomic<double> changed_at;  // wall clock; zero until someone has listened
    Node nodes[NODES];
};

#ifdef __x86_64__
__attribute__((target_clones("arch=haswell", "default")))
#endif
static void filter(const float *__restrict re, const float *__restrict im, const Sample *taps,
                   const Sample *__restrict turn, int count, Sample *__restrict out) {
    float sum_re[CHUNK] = {}, sum_im[CHUNK] = {};
    for (int k = 0; k < TAPS; k++) {
        const float a = taps[k].real(), b = taps[k].imag();
        for (int n = 0; n < count; n++) {
            sum_re[n] += a * re[n + k] - b * im[n + k];
            sum_im[n] += a * im[n + k] + b * re[n + k];
        }
    }
    for (int n = 0; n < count; n++) out[n] += Sample(sum_re[n], sum_im[n]) * turn[n];
}

// A windowed sinc.
static float pulse(double time) {
    constexpr int FINE = 512, HALF = TAPS / 2 - ECHO_LAG;
    static const std::vector<float> table = [] {
        std::vector<float> values(HALF * FINE + 1, 1);
        for (int i = 1; i <= HALF * FINE; i++) {
            const double x = M_PI * i / FINE;
            values[i] = std::sin(x) / x * (0.54 + 0.46 * std::cos(x / HALF));
        }
        return values;
    }();
    return std::abs(time) < HALF ? table[int(std::abs(time) * FINE + 0.5)] : 0;
}

class Medium {
public:
    Medium(const std::string &path, int index) : index(index) {
        file = open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600);
        if (file < 0 || ftruncate(file, sizeof(Shared))) throw std::runtime_error("no medium");
        // The lock goes with the process, which tells the others when one was killed.
        auto lock = lock_of(index);
        if (fcntl(file, F_OFD_SETLK, &lock)) {
            close(file);
            throw std::runtime_error("the node is in use");
        }
        shared = (Shared *)mmap(0, sizeof(Shared), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
        self().listening = 0;
    }

    ~Medium() {
        if (self().listening) leave();
        munmap(shared, sizeof(Shared));
        close(file);
    }

    Node &self() const { return shared->nodes[index]; }

    double time(double rate) const {
        double latest = 0;
        bool is_idle = shared->changed_at > 0;
        for (int n = 0; n < NODES; n++) {
            latest = std::max(latest, shared->nodes[n].position.load());
            is_idle &= !(shared->nodes[n].listening && is_alive(n));  // never true of this one
        }
        return latest + (is_idle ? (wall_seconds() - shared->changed_at) * rate : 0);
    }

    void join(double rate) {
        auto turn = lock_of(NODES);  // or two could disagree on how long nobody listened
        fcntl(file, F_OFD_SETLKW, &turn);
        self().listening = 1;  // first, so that the old position holds the clock meanwhile
        advance(time(rate));
        turn.l_type = F_UNLCK;
        fcntl(file, F_OFD_SETLK, &turn);
    }

    void leave() {
        self().listening = 0;
        advance(self().position);
    }

    void advance(double position) {
        self().position = position;
        shared->changed_at = wall_seconds();
        shared->changes++;
        syscall(SYS_futex, &shared->changes, FUTEX_WAKE, INT_MAX, 0, 0, 0);
    }

    // Waits until everything that arrives before `position` has been sent.
    bool wait_for(double position) {
        const auto give_up = std::chrono::steady_clock::now() + std::chrono::seconds(10);
        while (std::chrono::steady_clock::now() < give_up) {
            const int seen = shared->changes;
            bool is_held = false;
            for (int n = 0; n < NODES; n++) {
                const Node &node = shared->nodes[n];
                is_held |= n != index && node.listening &&
                           node.position + LATENCY - GUARD < position && is_alive(n);
            }
            if (!is_held) return true;
            const timespec pause{0, 20'000'000};
            syscall(SYS_futex, &shared->changes, FUTEX_WAIT, seen, &pause, 0, 0);
        }
        return false;
    }

    void send(double start, const std::vector<Sample> &samples) {
        Node &node = self();
        const int span = samples.size() + 2 * GUARD;
        if (span > RING / 4) throw std::runtime_error("the burst is too long");
        const int first = node.ring_end + span > RING ? 0 : node.ring_end;
        std::fill_n(node.re + first, span, 0);
        std::fill_n(node.im + first, span, 0);
        for (size_t n = 0; n < samples.size(); n++) {
            node.re[first + GUARD + n] = samples[n].real();
            node.im[first + GUARD + n] = samples[n].imag();
        }
        node.ring_end = first + span;
        node.bursts[node.bursts_sent % BURSTS] = {start, first + GUARD, int(samples.size())};
        node.bursts_sent++;
    }

    // Adds what the others sent to `count` samples from air time `start`.
    void hear(double start, int count, double rate, const Antenna &antenna, Sample *out,
              const std::function<bool(int, long)> &is_lost) const {
        for (int n = 0; n < NODES; n++) {
            const Node &other = shared->nodes[n];
            const double loss_db = other.loss_db + self().loss_db;
            if (n == index || loss_db > 80) continue;  // far below the noise
            const long sent = other.bursts_sent;
            for (long b = std::max(0L, sent - BURSTS / 2); b < sent; b++) {
                const Burst &burst = other.bursts[b % BURSTS];
                const bool overlaps = burst.start - GUARD < start + count &&
                                      burst.start + burst.length + GUARD > start;
                if (overlaps && !is_lost(n, b))
                    add(n, burst, start, count, rate, antenna, other.tx_gain_db - loss_db + antenna.gain_db, out);
            }
        }
    }

private:
    // The direct path and the echo. Beyond the first antenna, both are Rayleigh, and fixed for a pair of nodes.
    std::pair<std::complex<double>, std::complex<double>> paths(int sender, int antenna) const {
        if (!antenna) return {1, {0, shared->nodes[sender].echo + self().echo}};
        std::seed_seq seed{sender, index, antenna};
        std::mt19937 random(seed);
        const auto rayleigh = [&](double power) {
            const double size = std::sqrt(-power * std::log((random() + 0.5) / 0x1p32));
            return std::polar(size, 2 * M_PI * random() / 0x1p32);
        };
        return {rayleigh(0.8), rayleigh(0.2)};
    }

    void add(int sender, const Burst &burst, double start, int count, double rate, const Antenna &antenna,
             double gain_db, Sample *out) const {
        const Node &own = self(), &other = shared->nodes[sender];
        const double cycles = (other.tx_carrier_hz * other.speed - antenna.carrier_hz * own.speed) / rate;
        const auto [direct, echo] = paths(sender, antenna.number);
        Sample turn[CHUNK], taps[TAPS];
        for (int n = 0; n < CHUNK; n++) turn[n] = std::polar(1.0, 2 * M_PI * cycles * n);
        for (int first = 0; first < count; first += CHUNK) {
            const double now = start + first / own.speed;
            const double place = (now - other.delay - own.delay - burst.start) * other.speed;
            const int whole = std::floor(place), begin = whole - TAPS / 2 + 1;
            const int low = std::max(0, -GUARD - begin);
            const int high = std::min({CHUNK, count - first, burst.length + GUARD - TAPS - begin});
            if (low >= high) continue;
            const auto gain = std::polar(std::pow(10, gain_db / 20), 2 * M_PI * cycles * now);
            for (int k = 0; k < TAPS; k++) {
                const double lag = place - (begin + k);
                taps[k] = gain * (direct * double(pulse(lag)) + echo * double(pulse(lag - ECHO_LAG)));
            }
            const int from = burst.offset + begin + low;
            filter(other.re + from, other.im + from, taps, turn + low, high - low,
                   out + first + low);
        }
    }

    static struct flock lock_of(int node) {
        struct flock lock = {};
        lock.l_type = F_WRLCK, lock.l_start = node, lock.l_len = 1;
        return lock;
    }

    bool is_alive(int node) const {
        auto lock = lock_of(node);
        return fcntl(file, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
    }

    int index, file;
    Shared *shared;
};
