// The radios that the plug-in stands in for. Arrays of two go by direction: transmit, receive.
#pragma once

#include "script.hpp"

enum class Driver { Uhd, Lime, LimeSuiteNg, Minimal };

using Names = std::vector<std::string>;

struct Model {
    Driver driver;
    std::string name, driverKey, hardwareKey;
    SoapySDR::Kwargs discovery;
    size_t channels;
    Names antennas[2];
    SoapySDR::Range gains[2], frequencies;
    double maxRate;
    // The default first. Without any, the clock follows the rate.
    std::vector<double> masterClocks;
    Names clockSources, timeSources;
    // Samples in a packet of one channel.
    Ticks packet;

    bool isUhd() const { return driver == Driver::Uhd; }
    bool isLime() const { return driver == Driver::Lime || driver == Driver::LimeSuiteNg; }
};

inline Model usrp(const std::string &name) {
    const Names references{"internal", "external", "gpsdo"};
    Model model{Driver::Uhd, name, "b200", name == "b200" ? "B200" : "B210", {},
                name == "b200" ? 1u : 2u, {{"TX/RX"}, {"TX/RX", "RX2"}},
                {{0, 89.75, 0.25}, {0, 76, 1}}, {42e6, 6008e6}, 61.44e6, {},
                references, {"none", "internal", "external", "gpsdo"}, 2040};
    if (name == "x310" || name == "n310") {
        model.timeSources = references;
        model.packet = 1996;
        model.frequencies = {10e6, 6e9};
        model.antennas[0].push_back("CAL");
        model.antennas[1].push_back("CAL");
    }
    if (name == "x310") {
        model.driverKey = "x300", model.hardwareKey = "X310";
        model.gains[0] = model.gains[1] = {0, 31.5, 0.5};
        model.masterClocks = {200e6, 184.32e6}, model.maxRate = 200e6;
    } else if (name == "n310") {
        model.driverKey = "n3xx", model.hardwareKey = "n310";
        model.gains[0] = {0, 65, 0.5}, model.gains[1] = {0, 75, 0.5};
        model.masterClocks = {125e6, 122.88e6, 153.6e6}, model.maxRate = 153.6e6;
    } else if (name != "b200" && name != "b210") {
        throw std::runtime_error("model=" + name + "; allowed: b200, b210, x310, n310");
    }
    model.discovery = {{"type", model.driverKey}, {"product", model.hardwareKey}, {"name", ""}};
    return model;
}

inline Model limeSdr(Driver driver, const std::string &name) {
    Model model{driver, name, "FX3", "LimeSDR-USB", {}, 2,
                {{"NONE", "BAND1", "BAND2"}, {"NONE", "LNAH", "LNAL", "LNAW", "LB1", "LB2"}},
                {{-12, 64}, {-12, 61}}, {0, 3.8e9}, 61.44e6, {}, {"internal", "external"}, {}, 1020};
    if (name == "mini") {
        model.driverKey = "FT601", model.hardwareKey = "LimeSDR-Mini";
        model.channels = 1, model.maxRate = 30.72e6;
        model.antennas[0].push_back("Auto");
        model.antennas[1] = {"NONE", "LNAH", "LNAL_NC", "LNAW", "Auto"};
    } else if (name != "usb") {
        throw std::runtime_error("model=" + name + "; allowed: usb, mini");
    }
    model.discovery = {{"name", name == "mini" ? "LimeSDR Mini" : "LimeSDR-USB"},
                       {"media", "USB 3.0"}};
    if (driver == Driver::Lime) {
        model.discovery["module"] = model.driverKey;
        return model;
    }
    model.driverKey = "limesuiteng", model.clockSources.clear();
    model.antennas[0] = {"None", "Band1", "Band2"};
    if (name == "mini") model.antennas[1].pop_back();
    else model.antennas[1][0] = "None";
    return model;
}

inline Model modelOf(Driver driver, const Arguments &arguments) {
    if (driver == Driver::Uhd) return usrp(arguments.text("model", "b210"));
    if (driver != Driver::Minimal) return limeSdr(driver, arguments.text("model", "usb"));
    return {driver, "minimal", "", "", {}, size_t(arguments.number("channels", 1)),
            {}, {}, {}, 1e9, {}, {}, {}, 1024};
}
