// What both test radios share: their arguments, their settings, and a log of the calls.
#pragma once

#include <unistd.h>

#include <SoapySDR/Device.hpp>
#include <algorithm>
#include <cmath>
#include <fstream>
#include <sstream>

#include "drivers.h"
#include "unread.h"

class FrontEnd : public SoapySDR::Device {
public:
    explicit FrontEnd(const SoapySDR::Kwargs &args) : args(with_habits(args)) {
        is_automatic = number("agc");
        master_clock = number("master_clock_rate", is_b2xx() ? 40e6 : 100e6);
        require_plugged();
        log("make");
    }
    ~FrontEnd() override { log("unmake"); }

    std::string getDriverKey() const override { return args.count("key") ? args.at("key") : "usrp2"; }

    size_t getNumChannels(int) const override { return number("channels", 1); }
    void setMasterClockRate(double wanted) override { master_clock = wanted, log("master clock " + std::to_string(long(wanted))); }
    double getMasterClockRate() const override { return master_clock; }

    // As an N210 does, it divides 100 MHz and says nothing when that is not what was asked for.
    void setSampleRate(int direction, size_t channel, double wanted) override {
        chain(direction, channel).has_rate = true;
        const auto only = listSampleRates(direction, 0);
        asked_rate = wanted;
        if (!only.empty()) rate = std::count(only.begin(), only.end(), wanted) ? wanted : only[0];
        else if (number("fastest")) rate = std::min(wanted, number("fastest"));
        else rate = master_clock / std::round(master_clock / wanted);
    }
    double getSampleRate(int, size_t) const override {
        return number("echoes") ? asked_rate : rate + number("rate_error");
    }
    std::vector<double> listSampleRates(int, size_t) const override {
        std::vector<double> rates;
        for (const auto &text : parts("rates")) rates.push_back(std::stod(text));
        return rates;
    }

    std::vector<std::string> listFrequencies(int, size_t) const override { return parts("stages", "RF:BB"); }
    SoapySDR::RangeList getFrequencyRange(int, size_t, const std::string &stage) const override {
        return {stage == "RF" ? SoapySDR::Range(10e6, number("highest", 6e9)) : SoapySDR::Range(0, 0)};
    }
    void setFrequency(int direction, size_t channel, double wanted, const SoapySDR::Kwargs &tuning) override {
        // SoapySDR's own way hands what one stage leaves over to the next, whatever that is.
        if (args.count("stages")) return Device::setFrequency(direction, channel, wanted, tuning);
        const bool has_offset = tuning.count("OFFSET") && !number("ignores_offset");
        const double offset = has_offset ? std::stod(tuning.at("OFFSET")) : 0;
        setFrequency(direction, channel, "RF", wanted + offset, {});
        setFrequency(direction, channel, "BB", -offset, {});
    }
    void setFrequency(int direction, size_t channel, const std::string &stage, double wanted,
                      const SoapySDR::Kwargs &) override {
        if (stage == "RF") asked_frequency = wanted, wanted = std::clamp(wanted, 10e6, number("highest", 6e9));
        Chain &own = chain(direction, channel);
        if (stage == "RF" && streamed[direction]) own.is_recalibrated |= std::abs(wanted - own.tuned["RF"]) > 200e6;
        own.tuned.at(stage) = stage == "RF" && args.count("stages") ? std::floor(wanted) : wanted;
    }
    double getFrequency(int direction, size_t channel, const std::string &stage) const override {
        return stage == "RF" && number("echoes") ? asked_frequency : chain(direction, channel).tuned.at(stage);
    }

    bool hasGainMode(int direction, size_t) const override { return direction == SOAPY_SDR_RX && number("agc"); }
    void setGainMode(int direction, size_t, bool automatic) override {
        if (!hasGainMode(direction, 0)) throw std::runtime_error("there is no AGC");
        is_automatic = automatic || number("agc") == 2;
    }
    bool getGainMode(int, size_t) const override { return is_automatic; }
    SoapySDR::Range getGainRange(int, size_t) const override { return {0, 31.5, 0.5}; }
    void setGain(int direction, size_t channel, double db) override {
        const double step = number("gain_step", 0.5);
        double &gain_db = chain(direction, channel).gain_db;
        gain_db = std::clamp(std::round(db / step) * step, 0.0, 31.5);
        if (direction == SOAPY_SDR_RX && is_automatic) gain_db = 31.5;
    }
    double getGain(int direction, size_t channel) const override { return chain(direction, channel).gain_db; }

    std::vector<std::string> listAntennas(int, size_t) const override { return {"TX/RX", "RX2"}; }
    void setAntenna(int, size_t, const std::string &name) override { log("antenna " + name); }
    std::vector<std::string> listClockSources() const override { return {"internal", "external"}; }
    void setClockSource(const std::string &name) override { log("clock " + name); }
    std::vector<std::string> listSensors() const override { return {"ref_locked"}; }
    std::string readSensor(const std::string &) const override {
        return number("no_reference") ? "false" : "true";
    }
    bool hasHardwareTime(const std::string &) const override { return !number("no_clock"); }

    SoapySDR::Stream *setupStream(int direction, const std::string &format,
                                  const std::vector<size_t> &channels,
                                  const SoapySDR::Kwargs &options) override {
        if (format != "CF32") throw std::runtime_error("only CF32");
        const auto policy = options.find("underflow_policy");
        drops_late_bursts_whole |= policy != options.end() && policy->second == "next_burst" &&
                                   !number("late_by_packet");
        streamed[direction] = std::max<size_t>(channels.size(), 1);
        for (size_t n = 0; n < channels.size(); n++) {
            if (channels[n] != n || !chain(direction, n).has_rate) throw std::runtime_error("a channel is not set up");
            if (n) log("further " + name_of(stream_of(direction)) + " gain " + std::to_string(int(chain(direction, n).gain_db)));
        }
        if (is_b2xx() && streamed[direction] > 1 && master_clock > 30.72e6)
            throw std::runtime_error("the master clock rate is too high for 2 channels");
        if (is_b2xx() && streamed[0] + streamed[1] == 3)
            throw std::runtime_error("2 RX 1 TX and 1 RX 2 TX configurations not possible");
        log("setup " + name_of(stream_of(direction)));
        return stream_of(direction);
    }
    void closeStream(SoapySDR::Stream *stream) override { log("close " + name_of(stream)); }

protected:
    struct Chain {
        std::map<std::string, double> tuned = {{"RF", 1e9}, {"BB", 0}, {"CORR", 0}};
        double gain_db = 0;
        bool has_rate = false, is_recalibrated = false;

        double carrier_hz() const { return tuned.at("RF") * (1 + tuned.at("CORR") * 1e-6) + tuned.at("BB"); }
    };

    Chain &chain(int direction, size_t channel = 0) const {
        if (channel >= getNumChannels(direction)) throw std::runtime_error("IndexError: no such channel");
        return chains[{direction, channel}];
    }

    bool is_b2xx() const { return getDriverKey() == "b200"; }

    double number(const std::string &key, double otherwise = 0) const {
        return args.count(key) ? std::stod(args.at(key)) : otherwise;
    }

    // The parts of an argument such as "RF:BB".
    std::vector<std::string> parts(const std::string &key, const std::string &otherwise = "") const {
        std::istringstream text(args.count(key) ? args.at(key) : otherwise);
        std::vector<std::string> found;
        for (std::string part; std::getline(text, part, ':');) found.push_back(part);
        return found;
    }

    long long kept_samples() const { return number("kept", 0.01) * rate; }

    // Whether an argument such as "2:5" names `item`.
    bool lists(const std::string &key, long item) const {
        return args.count(key) && (args.at(key) == "all" ||
                                   (":" + args.at(key) + ":").find(":" + std::to_string(item) +
                                                                   ":") != std::string::npos);
    }

    // Whether the file that an argument names exists: a fault that a test turns on and off.
    bool is_switched_on(const std::string &key) const {
        return args.count(key) && access(args.at(key).c_str(), F_OK) == 0;
    }

    void require_plugged() const {
        if (is_switched_on("unplugged")) throw std::runtime_error("LookupError: no such radio");
    }

    void log(const std::string &line) const {
        if (args.count("log")) std::ofstream(args.at("log"), std::ios::app) << line << "\n";
    }

    static SoapySDR::Stream *stream_of(int direction) {
        return reinterpret_cast<SoapySDR::Stream *>(long(direction) + 1);
    }
    static std::string name_of(SoapySDR::Stream *stream) {
        return stream == stream_of(SOAPY_SDR_RX) ? "rx" : "tx";
    }

    const SoapySDR::Kwargs args;
    double rate = 1e6, asked_rate = 1e6, asked_frequency = 1e9, master_clock;
    mutable std::map<std::pair<int, size_t>, Chain> chains;
    size_t streamed[2] = {};  // channels, by direction
    Unread unread;
    bool is_automatic;
    bool drops_late_bursts_whole = false;
};
