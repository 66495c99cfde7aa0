// Two SoapySDR drivers for tests. They follow SoapyUHD's stream contract, or with like=NAME
// another driver's; see drivers.h.
//
// driver=medium joins a shared medium:
//   medium=FILE node=N     which medium, and which of its eight places
//   ppm, loss, delay, echo the error of its carrier and sample clock, and its path to the server
//   dc, leak               receive DC, and the transmit oscillator's leakage, of full scale
// and can misbehave:
//   packet=N               reads and writes move at most N samples, and some writes time out
//   fragments=1            as SoapyRemote: a packet's later pieces repeat its timestamp
//   overflow_every=N       loses overflow_loses samples after every N; unreported=1 hides it
//   overflow_stops=1       and then times out until restarted
//   slow_start=SECONDS     a timed start takes that long to reach it, and fails if that is too late
//   dead=1                 those receive channels give only noise
//   stall_after=N          times out from then until restarted; with stall_hard=1, reopened
//   startup_noise=N        the first N samples are a loud tone
//   adc_offset=X           DC until the receiver is tuned far away
//   transient=N            the first N samples of a burst are ruined
//   lose=2:5               does not hear those bursts of node 0, counted from 0
//   late=2:5, underflow=3  its own bursts with those numbers, or all, fail that way
//   die_at=N               the process is killed as it writes that burst
//   unplugged=FILE, stuck=FILE    it is gone, or takes no writes, while FILE exists
//   clock_ahead=SECONDS    its clock reads that much later than its timestamps
//   no_reference=1, log=FILE
//
// driver=player loops play=FILE (cf32) in real time and overflows if not read. Sample n is due
// n / rate seconds after the monotonic clock's zero.
#include <signal.h>
#include <sys/stat.h>

#include <SoapySDR/Registry.hpp>
#include <cstring>
#include <deque>
#include <random>
#include <thread>

#include "front_end.h"
#include "medium.h"

using Clock = std::chrono::steady_clock;
using Seconds = std::chrono::duration<double>;

static void pause_for(double seconds) { std::this_thread::sleep_for(Seconds(seconds)); }

class MediumRadio : public FrontEnd {
    static constexpr double NOISE_DB = -75;  // of full scale, at no gain
    static constexpr int NOISE_SAMPLES = 1 << 18;

public:
    explicit MediumRadio(const SoapySDR::Kwargs &args)
        : FrontEnd(args), medium(args.at("medium"), number("node")), random(number("node")),
          packet(number("packet", LONGEST_READ)), noise(NOISE_SAMPLES) {
        static int openings = 0;
        can_stall = !(number("stall_hard") && openings++);
        Node &node = medium.self();
        node.speed = 1 + number("ppm") * 1e-6;
        node.loss_db = number("loss"), node.delay = number("delay"), node.echo = number("echo");
        // Each opening has a clock of its own, which is off the sample grid as an N210's is.
        zero_ns = 1'000'000'050LL * (1 + number("node")) + 100LL * (Clock::now().time_since_epoch().count() % 1000);
        std::normal_distribution<float> normal(0, std::pow(10, NOISE_DB / 20) / std::sqrt(2));
        for (auto &sample : noise) sample = {normal(random), normal(random)};
    }

    long long getHardwareTime(const std::string &) const override {
        require_plugged();
        return nanoseconds(now() + number("clock_ahead") * rate);
    }

    int activateStream(SoapySDR::Stream *stream, int flags, long long time_ns, size_t) override {
        log("activate " + name_of(stream));
        Node &node = medium.self();
        node.tx_carrier_hz = chain(SOAPY_SDR_TX).carrier_hz(), node.tx_gain_db = chain(SOAPY_SDR_TX).gain_db;
        if (stream != stream_of(SOAPY_SDR_RX)) return 0;
        const bool is_timed = flags & SOAPY_SDR_HAS_TIME;
        if (is_timed && number("untimed_start")) return SOAPY_SDR_NOT_SUPPORTED;
        if (!is_timed && !number("untimed_start") && streamed[SOAPY_SDR_RX] > 1)
            throw std::runtime_error("stream now on multiple channels will fail to time align");
        start_tick = is_timed ? std::llround((time_ns - zero_ns) * 1e-9 * rate) : 0;
        is_start_missed = is_timed && start_tick < now() + number("slow_start") * rate;
        if (is_start_missed) return 0;
        if (is_stalled && number("stall_hard")) return 0;
        medium.join(rate);
        tick = std::ceil(node.position * node.speed);
        unread.end_by(tick);
        is_active = true, is_stalled = is_in_packet = false;
        return 0;
    }

    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        log("deactivate " + name_of(stream));
        if (stream != stream_of(SOAPY_SDR_RX)) return 0;
        if (is_active && !is_stalled) unread.keep(tick, kept_samples()), medium.leave();
        is_active = false;
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t wanted, int &flags,
                   long long &time_ns, long timeout_us) override {
        require_plugged();
        if (can_stall && number("stall_after") && delivered >= number("stall_after")) {
            can_stall = false, is_stalled = true;
            medium.leave();
        }
        if (std::exchange(is_start_missed, false)) return SOAPY_SDR_STREAM_ERROR;
        if (!is_active || is_stalled) return pause_for(timeout_us * 1e-6), SOAPY_SDR_TIMEOUT;
        const int count = std::min<size_t>({wanted, packet, LONGEST_READ});
        if (const auto [first, old] = unread.take(count); old) {
            render(buffers, first, old);
            flags = SOAPY_SDR_HAS_TIME, time_ns = nanoseconds(first);
            return old;
        }
        skip(start_tick - tick);
        if (number("overflow_every") && since_overflow >= number("overflow_every")) {
            since_overflow = 0, is_in_packet = false;
            skip(number("overflow_loses", 30000));
            if (number("overflow_stops")) is_stalled = true, medium.leave();
            if (!number("unreported")) return SOAPY_SDR_OVERFLOW;
        }
        if (!medium.wait_for(air(tick + count))) return SOAPY_SDR_TIMEOUT;
        render(buffers, tick, count);
        if (!is_in_packet) packet_ns = nanoseconds(tick);
        is_in_packet = number("fragments") && !is_in_packet;
        flags = (number("no_clock") ? 0 : SOAPY_SDR_HAS_TIME) | (is_in_packet ? SOAPY_SDR_MORE_FRAGMENTS : 0);
        time_ns = number("no_clock") ? 0 : packet_ns;
        delivered += count, since_overflow += count;
        step(count);
        return count;
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t offered, int &flags,
                    long long time_ns, long timeout_us) override {
        require_plugged();
        const int given = flags;
        flags = 0;
        if (is_switched_on("stuck") && burst.size() && offered > 1)
            return pause_for(timeout_us * 1e-6), SOAPY_SDR_TIMEOUT;
        if (!offered || (number("packet") && random() % 8 == 0 && offered > 1)) return SOAPY_SDR_TIMEOUT;
        const double stamp = given & SOAPY_SDR_HAS_TIME ? (time_ns - zero_ns) * 1e-9 * rate : NAN;
        if (burst.empty()) burst_start = std::isnan(stamp) ? now() : stamp;
        if (std::abs(stamp - burst_start - burst.size()) > 0.1) throw std::runtime_error("bad timestamp");
        const size_t count = number("packet") ? std::min(offered, packet) : offered;
        const auto *samples = static_cast<const Sample *>(buffers[0]);
        for (size_t channel = 1; channel < streamed[SOAPY_SDR_TX]; channel++) {
            const auto *further = static_cast<const Sample *>(buffers[channel]);
            if (std::count(further, further + count, Sample()) != long(count)) throw std::runtime_error("only channel 0 is cabled");
        }
        burst.insert(burst.end(), samples, samples + count);
        if (count == offered && given & SOAPY_SDR_END_BURST) radiate();
        return count;
    }

    int readStreamStatus(SoapySDR::Stream *stream, size_t &, int &flags, long long &, long) override {
        if (stream == stream_of(SOAPY_SDR_RX)) return SOAPY_SDR_NOT_SUPPORTED;
        if (events.empty() || events.front().first > now()) return SOAPY_SDR_TIMEOUT;
        const int code = events.front().second;
        events.pop_front();
        flags = code ? 0 : SOAPY_SDR_END_BURST;
        return code;
    }

private:
    double air(double ticks) const { return ticks / medium.self().speed; }
    long long now() const { return (is_active ? tick : (long long)(medium.time(rate) * medium.self().speed)) + LATENCY; }
    long long nanoseconds(long long ticks) const { return zero_ns + std::llround(ticks * 1e9 / rate); }

    void step(int count) {
        medium.advance(air(tick += count));
        // Never faster than the wall clock, or idle listeners would spin.
        due = std::max(due, wall_seconds() - 0.02) + count / rate;
        if (due > wall_seconds() + 0.001) pause_for(due - wall_seconds());
    }

    void skip(long long count) {
        for (int part; (part = std::clamp(count, 0LL, 10000LL)); count -= part) medium.wait_for(air(tick + part)), step(part);
    }

    void render(void *const *buffers, long long first, int count) {
        for (size_t channel = 0; channel < streamed[SOAPY_SDR_RX]; channel++)
            render_channel(channel, static_cast<Sample *>(buffers[channel]), first, count);
    }

    void render_channel(int channel, Sample *out, long long first, int count) {
        const Chain &own = chain(SOAPY_SDR_RX, channel);
        const float gain = std::pow(10, own.gain_db / 20);
        const Sample dc = std::polar(1.f, 2.f * channel) * float(number("dc") + (own.is_recalibrated ? 0 : number("adc_offset")));
        const Sample *hiss = &noise[random() % (NOISE_SAMPLES - count)];
        for (int n = 0; n < count; n++) out[n] = gain * hiss[n] + dc;
        for (long n = 0, end = std::min<long>(count, number("startup_noise") - delivered); n < end; n++)
            out[n] += std::polar(0.5f, 0.3f * n);
        medium.hear(air(first), count, rate, {channel, own.carrier_hz(), own.gain_db}, out,
                    [&](int node, long burst) { return lists("dead", channel) || (node == 0 && lists("lose", burst)); });
        auto *rails = reinterpret_cast<float *>(out);
        for (int n = 0; n < 2 * count; n++) rails[n] = std::min(std::max(rails[n], -1.f), 1.f);
    }

    void radiate() {
        const long index = bursts_written++;
        if (lists("die_at", index)) raise(SIGKILL);
        log("burst " + std::to_string(burst.size()));
        const bool is_late = burst_start < now() || lists("late", index);
        const bool runs_dry = lists("underflow", index);
        const Sample leak(std::abs(chain(SOAPY_SDR_TX).tuned["BB"]) > rate / 2 ? 0 : number("leak"), 0);
        for (auto &sample : burst) {
            if (std::max(std::abs(sample.real()), std::abs(sample.imag())) > 1) throw std::runtime_error("over full scale");
            sample += leak;
        }
        std::fill_n(burst.begin(), std::min<size_t>(burst.size(), number("transient")), 0);
        if (is_late) std::fill_n(burst.begin(), burst.size() / 2, 0);
        if (runs_dry) burst.resize(burst.size() / 2);
        if (!(is_late && drops_late_bursts_whole)) medium.send(air(burst_start), burst);
        const double end = burst_start + burst.size();
        for (int packets = is_late ? (drops_late_bursts_whole ? 1 : 3) : 0; packets; packets--)
            events.emplace_back(0, SOAPY_SDR_TIME_ERROR);
        if (runs_dry && !is_late) events.emplace_back(end, SOAPY_SDR_UNDERFLOW);
        else if (!(is_late && drops_late_bursts_whole) && !number("no_acks")) events.emplace_back(end, 0);
        burst.clear();
    }

    Medium medium;
    std::mt19937 random;
    const size_t packet;
    std::vector<Sample> noise, burst;
    std::deque<std::pair<double, int>> events;  // when each is reported, and its code
    long long zero_ns, packet_ns = 0, tick = 0, start_tick = 0, delivered = 0, since_overflow = 0;
    long bursts_written = 0;
    double burst_start = 0, due = 0;
    bool is_active = false, is_stalled = false, is_in_packet = false, is_start_missed = false, can_stall;
};

class Player : public FrontEnd {
    static constexpr double BUFFER_SECONDS = 1.25;  // an N210's 50 MB of socket buffer

public:
    explicit Player(const SoapySDR::Kwargs &args) : FrontEnd(args) {
        file = open(args.at("play").c_str(), O_RDONLY | O_CLOEXEC);
        struct stat about;
        if (file < 0 || fstat(file, &about)) throw std::runtime_error("nothing to play");
        length = about.st_size / sizeof(Sample);
    }
    ~Player() override { close(file); }

    size_t getNumChannels(int) const override { return 1; }

    long long getHardwareTime(const std::string &) const override {
        return nanoseconds(wall_seconds() * rate * (number("double_time") ? 2 : 1));
    }

    int activateStream(SoapySDR::Stream *, int, long long, size_t) override {
        unread.end_by(tick = transfer_end = wall_seconds() * rate);
        return 0;
    }
    int deactivateStream(SoapySDR::Stream *, int, long long) override {
        unread.keep(tick, kept_samples());
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t wanted, int &flags,
                   long long &time_ns, long timeout_us) override {
        require_plugged();
        if (is_switched_on("stuck")) return pause_for(timeout_us * 1e-6), SOAPY_SDR_TIMEOUT;
        auto [first, count] = unread.take(wanted);
        if (!count) {
            if (tick == transfer_end && !await_transfer(number("transfer", wanted))) return SOAPY_SDR_OVERFLOW;
            first = tick, tick += count = std::min<long long>(wanted, transfer_end - tick);
        }
        if (!play(static_cast<Sample *>(buffers[0]), first, count)) return SOAPY_SDR_STREAM_ERROR;
        flags = (number("no_clock") ? 0 : SOAPY_SDR_HAS_TIME) | (tick < transfer_end ? SOAPY_SDR_MORE_FRAGMENTS : 0);
        time_ns = number("no_clock") ? 0 : nanoseconds(first + (number("double_time") ? transfer_start : 0));
        return count;
    }

private:
    long long nanoseconds(long long ticks) const { return ticks * std::llround(1e9 / rate); }

    // False if it reports an overflow instead.
    bool await_transfer(long long size) {
        const double excess = (wall_seconds() - number("buffer", BUFFER_SECONDS)) * rate - tick;
        if (excess > 0 && !number("unreported")) return tick = transfer_end = wall_seconds() * rate, false;
        if (excess > 0) tick += size * std::ceil(excess / size);
        transfer_start = tick, transfer_end = tick + size;
        pause_for(std::max(transfer_end / rate - wall_seconds(), size / number("carries", INFINITY)));
        return true;
    }

    bool play(Sample *out, long long first, long long count) const {
        for (long long done = 0, part; done < count; done += part) {
            const long long from = (first + done) % length;
            part = std::min(count - done, length - from);
            if (pread(file, out + done, part * sizeof(Sample), from * sizeof(Sample)) < 0) return false;
        }
        return true;
    }

    int file;
    long long length, tick = 0, transfer_start = 0, transfer_end = 0;
};

static SoapySDR::KwargsList find(const SoapySDR::Kwargs &args) {
    return args.count("driver") ? SoapySDR::KwargsList{args} : SoapySDR::KwargsList{};
}
template <class Radio>
static SoapySDR::Device *make(const SoapySDR::Kwargs &args) {
    return new Radio(args);
}
static SoapySDR::Registry medium("medium", find, make<MediumRadio>, SOAPY_SDR_ABI_VERSION);
static SoapySDR::Registry player("player", find, make<Player>, SOAPY_SDR_ABI_VERSION);
