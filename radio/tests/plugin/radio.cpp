// The controls of the USRPs and LimeSDRs, and the registration of every driver.
#include <SoapySDR/Registry.hpp>

#include "streams.hpp"

namespace {

using SoapySDR::Kwargs, SoapySDR::RangeList;
using Text = const std::string &;

template <class List, class Item> bool contains(const List &list, const Item &item) {
    return std::find(list.begin(), list.end(), item) != list.end();
}

double clip(double value, const SoapySDR::Range &range) {
    return std::clamp(value, range.minimum(), range.maximum());
}

class Radio : public Streams {
public:
    Radio(const Model &model, const Arguments &given) : Streams(model, given) {
        const auto &clocks = model.masterClocks;
        if (model.isUhd()) masterClock = given.number("master_clock_rate", clocks.empty() ? 0 : clocks[0]);
        if (clocks.empty() ? masterClock > model.maxRate : !contains(clocks, masterClock))
            throw std::runtime_error("Invalid master clock rate: " + std::to_string(masterClock));
        for (int direction : {TX, RX})
            for (auto &antenna : antennas[direction])
                antenna = model.antennas[direction][model.isUhd() && direction == RX];
    }

    std::string getDriverKey() const override { return model.driverKey; }
    std::string getHardwareKey() const override { return model.hardwareKey; }
    Kwargs getHardwareInfo() const override {
        if (model.isLime()) return {{"boardSerialNumber", arguments.text("serial")}};
        return {{"mboard_id", model.hardwareKey}, {"mboard_serial", arguments.text("serial")}};
    }

    Names getStreamFormats(int, size_t) const override { return {"CF32", "CS12", "CS16"}; }
    std::string getNativeStreamFormat(int, size_t, double &fullScale) const override {
        return fullScale = model.isUhd() ? 32768 : 32767, "CS16";
    }
    SoapySDR::ArgInfoList getStreamArgsInfo(int, size_t) const override {
        SoapySDR::ArgInfoList list;
        const Names lime{"bufferLength", "latency", "linkFormat", "skipCal"};
        for (Text key : model.isUhd() ? Names{"spp", "WIRE", "peak", "fullscale"}
                        : model.driver == Driver::Lime ? lime : Names{"linkFormat"})
            list.emplace_back().key = key;
        return list;
    }

    Names listAntennas(int direction, size_t) const override { return model.antennas[direction]; }
    std::string getAntenna(int direction, size_t channel) const override { return antennas[direction][channel]; }
    void setAntenna(int direction, size_t channel, Text name) override {
        note("setAntenna", direction, channel, name);
        if (!contains(model.antennas[direction], name)) throw std::runtime_error("unknown antenna name " + name);
        antennas[direction][channel] = name;
    }

    SoapySDR::Range getGainRange(int direction, size_t) const override { return model.gains[direction]; }
    void setGain(int direction, size_t channel, double gain) override {
        Streams::setGain(direction, channel, clip(gain, model.gains[direction]));
    }

    RangeList getBandwidthRange(int direction, size_t) const override {
        if (model.isUhd()) return {{200e3, 56e6}};
        return {{direction == RX ? 1.4e6 : 5e6, 130e6}};
    }
    double getBandwidth(int direction, size_t) const override { return bandwidths[direction]; }
    void setBandwidth(int direction, size_t channel, double bandwidth) override {
        note("setBandwidth", direction, channel, bandwidth);
        bandwidths[direction] = clip(bandwidth, getBandwidthRange(direction, channel)[0]);
    }

    // The carrier is RF + BB, except on a USRP's receiver, whose BB counts the other way.
    Names listFrequencies(int, size_t) const override { return {"RF", "BB"}; }
    RangeList getFrequencyRange(int, size_t) const override { return {model.frequencies}; }
    RangeList getFrequencyRange(int, size_t, Text name) const override {
        if (name == "BB") return {{-getMasterClockRate() / 2, getMasterClockRate() / 2}};
        return {{std::max(model.frequencies.minimum(), model.isLime() ? 30e6 : 0), model.frequencies.maximum()}};
    }
    // LimeSuite leaves out a BB that was set by name.
    double getFrequency(int direction, size_t) const override {
        return model.driver == Driver::Lime ? tunings[direction].oscillator : carrier(direction);
    }
    double getFrequency(int direction, size_t, Text name) const override {
        if (name == "RF") return tunings[direction].oscillator;
        // LimeSuiteNG negates the receiver's BB when it sets it, and not when it reads it.
        const bool negated = model.driver == Driver::LimeSuiteNg && direction == RX;
        return (negated ? -1 : digitalSign(direction)) * tunings[direction].digital;
    }
    void setFrequency(int direction, size_t channel, double frequency, const Kwargs &pairs) override {
        const double offset = model.isUhd() ? Arguments{pairs}.number("OFFSET") : 0;
        journal.note("setFrequency", "direction", nameOf(direction), "channel", channel, "value", frequency,
                     "args", SoapySDR::KwargsToString(pairs));
        tunings[direction] = {tune(frequency + offset), -offset};
    }
    void setFrequency(int direction, size_t channel, Text name, double frequency, const Kwargs &) override {
        journal.note("setFrequency", "direction", nameOf(direction), "channel", channel, "value", frequency,
                     "component", name);
        if (name == "RF") tunings[direction].oscillator = tune(frequency);
        else tunings[direction].digital = digitalSign(direction) * frequency;
        if (name == "RF" && model.driver == Driver::LimeSuiteNg)
            throw std::runtime_error("setFrequency(RF) unknown name"); // As it does, having tuned.
    }

    RangeList getSampleRateRange(int, size_t) const override {
        return {{100e3, masterClock ? masterClock : model.maxRate}};
    }
    void setSampleRate(int direction, size_t channel, double wanted) override {
        double rate = std::min(wanted, model.maxRate);
        if (model.isLime() && (rate != wanted || streams[RX].active))
            throw std::runtime_error("setSampleRate() failed");
        if (masterClock) rate = masterClock / std::max(1.0, std::round(masterClock / wanted));
        Streams::setSampleRate(direction, channel, rate);
        if (model.isUhd() && std::abs(rates[direction] - wanted) > 1)
            SoapySDR::log(SOAPY_SDR_WARNING, "The hardware does not support the requested sample rate");
    }
    double getMasterClockRate() const override {
        if (masterClock) return masterClock;
        return model.isLime() ? 32 * rates[RX] : rates[RX] * std::max(1.0, std::floor(30.72e6 / rates[RX]));
    }
    void setMasterClockRate(double rate) override {
        journal.note("setMasterClockRate", "value", rate);
        if (model.driverKey == "b200") masterClock = std::min(rate, model.maxRate);
    }

    Names listClockSources() const override { return model.clockSources; }
    std::string getClockSource() const override { return model.clockSources.empty() ? "" : clockSource; }
    void setClockSource(Text source) override {
        journal.note("setClockSource", "value", source);
        if (model.isUhd() && !contains(model.clockSources, source))
            throw std::runtime_error("unknown clock source " + source);
        if (model.driverKey == "FT601" && source != "external")
            SoapySDR::log(SOAPY_SDR_ERROR, "Switching between int./ext. ref. clock can only be done in HW");
        if (arguments.text("reference") != "ignored") clockSource = source;
    }
    Names listTimeSources() const override { return model.timeSources; }
    std::string getTimeSource() const override { return model.timeSources.empty() ? "" : timeSource; }
    void setTimeSource(Text source) override {
        journal.note("setTimeSource", "value", source);
        if (model.isUhd() && !contains(model.timeSources, source))
            throw std::runtime_error("unknown time source " + source);
        if (arguments.text("reference") != "ignored") timeSource = source;
    }

    Names listSensors() const override {
        return model.isUhd() ? Names{"ref_locked"} : Names{"clock_locked", "lms7_temp"};
    }
    std::string readSensor(Text name) const override {
        journal.note("readSensor", "name", name);
        if (!contains(listSensors(), name)) throw std::runtime_error("unknown sensor " + name);
        if (name != "ref_locked") return name == "lms7_temp" ? "40.0" : "true";
        // A B2xx has nothing to lock to without a reference.
        if (clockSource == "internal") return model.driverKey == "b200" ? "false" : "true";
        const bool locked = arguments.text("reference") != "absent" && polls++ >= arguments.number("lock_polls");
        return locked ? "true" : "false";
    }
    Names listSensors(int, size_t) const override { return {"lo_locked"}; }
    std::string readSensor(int, size_t, Text name) const override {
        if (name != "lo_locked") throw std::runtime_error("unknown sensor " + name);
        return arguments.has("tuning_fails") ? "false" : "true";
    }

    bool hasHardwareTime(Text what) const override { return what.empty() && stamps; }
    long long getHardwareTime(Text) const override {
        const Lock lock(mutex);
        if (hasVanished()) throw std::runtime_error("the device does not answer");
        return air ? stampOf(now()) : idleStamp;
    }
    void setHardwareTime(long long stamp, Text what) override {
        const Lock lock(mutex);
        journal.note("setHardwareTime", "ns", stamp, "what", what);
        if (!model.isUhd()) return;
        idleStamp = stamp;
        if (air) origin = SoapySDR::timeNsToTicks(stamp, stampRate()) - now();
    }

    void writeSetting(Text key, Text value) override {
        journal.note("writeSetting", "key", key, "value", value);
        calibrate(key);
    }
    void writeSetting(int direction, size_t channel, Text key, Text value) override {
        journal.note("writeSetting", "direction", nameOf(direction), "channel", channel, "key", key, "value", value);
        calibrate(key);
    }

private:
    template <class Value> void note(Text call, int direction, size_t channel, const Value &value) const {
        journal.note(call, "direction", nameOf(direction), "channel", channel, "value", value);
        if (channel >= model.channels) throw std::runtime_error("no channel " + std::to_string(channel));
    }

    double digitalSign(int direction) const { return model.isUhd() && direction == RX ? -1 : 1; }

    double tune(double frequency) const {
        if (arguments.has("tuning_fails")) SoapySDR::log(SOAPY_SDR_ERROR, "the synthesiser cannot lock");
        const double reached = clip(frequency, model.frequencies);
        if (model.isLime() && reached != frequency) throw std::runtime_error("setFrequency() failed");
        return reached;
    }

    void calibrate(Text key) const {
        if (key.rfind("CALIBRATE", 0) == 0 && arguments.has("calibration_fails"))
            SoapySDR::log(SOAPY_SDR_ERROR, "Rx calibration: MCU error 5 (Loopback signal weak)");
    }

    // Zero while it follows the rate.
    double masterClock = 0;
    double bandwidths[2] = {56e6, 56e6};
    std::string antennas[2][MAX_CHANNELS], clockSource = "internal", timeSource = "internal";
    mutable int polls = 0;
};

template <Driver driver> SoapySDR::KwargsList find(const Kwargs &pairs) {
    const Arguments arguments{pairs};
    const Model model = modelOf(driver, arguments);
    Journal(arguments).note("find", "model", model.name);
    if (arguments.has("absent")) return {};
    if (arguments.has("discovery")) return {arguments.text("discovery") == "echo" ? pairs : Kwargs{}};
    Kwargs found = model.discovery;
    found["serial"] = arguments.text("serial", "0");
    found["label"] = model.hardwareKey + " " + found["serial"];
    return {found};
}

template <Driver driver> SoapySDR::Device *make(const Kwargs &pairs) {
    const Arguments arguments{pairs};
    const Model model = modelOf(driver, arguments);
    if (arguments.has("absent")) throw std::runtime_error("No devices found");
    return driver == Driver::Minimal ? new Streams(model, arguments) : new Radio(model, arguments);
}

template <Driver driver> SoapySDR::Registry registered(const char *name) {
    return {name, find<driver>, make<driver>, SOAPY_SDR_ABI_VERSION};
}

SoapySDR::KwargsList springTrap(const Kwargs &pairs) {
    const Arguments arguments{pairs};
    Journal(arguments).note("trap");
    if (arguments.text("trap") == "stall") std::this_thread::sleep_for(std::chrono::minutes(10));
    if (arguments.text("trap") != "note") std::abort();
    return {};
}

const SoapySDR::Registry drivers[] = {
    registered<Driver::Uhd>("uhd"),
    registered<Driver::Lime>("lime"),
    registered<Driver::LimeSuiteNg>("limesuiteng"),
    registered<Driver::Minimal>("minimal"),
    {"trap", springTrap, make<Driver::Minimal>, SOAPY_SDR_ABI_VERSION},
};

} // namespace
