// What both test radios share: their arguments, their settings, and a log of the calls.
#pragma once

#include <unistd.h>

#include <SoapySDR/Device.hpp>
#include <algorithm>
#include <cmath>
#include <fstream>

class FrontEnd : public SoapySDR::Device {
public:
    explicit FrontEnd(const SoapySDR::Kwargs &args) : args(args) {
        require_plugged();
        log("make");
    }
    ~FrontEnd() override { log("unmake"); }

    // As an N210 does, it divides 100 MHz and says nothing when that is not what was asked for.
    void setSampleRate(int, size_t, double wanted) override {
        rate = 100e6 / std::round(100e6 / wanted);
    }
    double getSampleRate(int, size_t) const override { return rate; }

    void setFrequency(int direction, size_t, double wanted, const SoapySDR::Kwargs &tuning) override {
        const double tuned = std::clamp(wanted, 10e6, 6e9);
        if (direction == SOAPY_SDR_RX && has_rx_stream && std::abs(tuned - frequency) > 200e6)
            is_recalibrated = true;
        frequency = tuned;
        lo_offset[direction] = tuning.count("OFFSET") ? std::stod(tuning.at("OFFSET")) : 0;
    }
    double getFrequency(int, size_t) const override { return frequency; }

    SoapySDR::Range getGainRange(int, size_t) const override { return {0, 31.5, 0.5}; }
    void setGain(int direction, size_t, double db) override {
        gain_db[direction] = std::clamp(std::round(2 * db) / 2, 0.0, 31.5);
    }
    double getGain(int direction, size_t) const override { return gain_db[direction]; }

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
                                  const std::vector<size_t> &,
                                  const SoapySDR::Kwargs &options) override {
        if (format != "CF32") throw std::runtime_error("only CF32");
        const auto policy = options.find("underflow_policy");
        drops_late_bursts_whole |= policy != options.end() && policy->second == "next_burst";
        has_rx_stream |= direction == SOAPY_SDR_RX;
        log("setup " + name_of(stream_of(direction)));
        return stream_of(direction);
    }
    void closeStream(SoapySDR::Stream *stream) override { log("close " + name_of(stream)); }

protected:
    double number(const std::string &key, double otherwise = 0) const {
        return args.count(key) ? std::stod(args.at(key)) : otherwise;
    }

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
    double rate = 1e6, frequency = 1e9, gain_db[2] = {}, lo_offset[2] = {};
    bool has_rx_stream = false, is_recalibrated = false, drops_late_bursts_whole = false;
};
