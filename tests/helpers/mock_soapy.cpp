// A SoapySDR driver with a file for an antenna. Its device arguments:
//   file=PATH          cf32 samples: written when transmitting, read when receiving (then it stalls)
//   log=PATH           gets the settings when streaming starts, and "closed" when it ends
//   clock=SECONDS      it has hardware time, which starts there
//   overflow_at=N,lost=M   M samples are lost at sample N
//   fault=KIND,fault_at=N  from sample N it does "stall", "hang", "vanish" or "crash"; "refuse" fails to start
//   paced=1            samples move in real time
//   loop=1             the file repeats
//   rx_only=1          it cannot transmit
//   clock_speed=N      its hardware time runs N times too fast
//   unmarked=1         the overflow gives no sign
//   rates=A/B          it has only these two sample rates
// It also answers to the names of some real drivers, to show what they would be told. And as they do:
//   plutosdr   claims 70 MHz to 6 GHz, boots at 2450 MHz, and ignores a tuning outside 325 MHz to 3.8 GHz
//   lime       queues 4 Mi samples to transmit, which a stop discards
//   airspy     shares an overall gain over LNA, MIX and VGA in that order
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>

#include <algorithm>
#include <chrono>
#include <csignal>
#include <cstdio>
#include <fstream>
#include <stdexcept>
#include <thread>
#include <unistd.h>

using namespace SoapySDR;
using Clock = std::chrono::steady_clock;
using Names = std::vector<std::string>;

class Mock : public Device {
    static constexpr long SAMPLE_BYTES = 8;
    Kwargs args;
    FILE* file = nullptr;
    double rate = 1e6, frequency = 0, gain = 40, ppm = 0, bandwidth = 0;
    bool automatic_gain = true, transmits = false;
    std::string antenna = "RX";
    long long position = 0;
    Clock::time_point began;
    std::map<std::string, double> stages;

    bool is(const std::string& driver) const { return args.at("driver") == driver; }

    long long number(const std::string& key, long long otherwise) const {
        return args.count(key) ? std::stoll(args.at(key)) : otherwise;
    }

    // How many samples can move before the next planned mishap, or an error code.
    int allowance(size_t wanted, long timeout_us) {
        long long count = wanted;
        for (auto key : {"overflow_at", "fault_at"})
            if (number(key, -1) > position) count = std::min(count, number(key, -1) - position);
        if (position == number("fault_at", -1)) {
            if (args["fault"] == "vanish") return SOAPY_SDR_STREAM_ERROR;
            if (args["fault"] == "hang") std::this_thread::sleep_for(std::chrono::hours(1));
            if (args["fault"] == "crash") {
                std::this_thread::sleep_for(std::chrono::seconds(1));
                std::raise(SIGKILL);
            }
            return wait(timeout_us);
        }
        if (number("paced", 0))
            std::this_thread::sleep_until(began + std::chrono::duration<double>((position + count) / rate));
        return count;
    }

    int wait(long timeout_us) {
        std::this_thread::sleep_for(std::chrono::microseconds(std::min(timeout_us, 50000L)));
        return SOAPY_SDR_TIMEOUT;
    }

public:
    explicit Mock(const Kwargs& given) : args(given) {
        std::puts("mock driver: chatter on standard output");
        if (is("plutosdr")) frequency = 2.45e9;
    }

    size_t getNumChannels(int direction) const override { return direction == SOAPY_SDR_RX || !args.count("rx_only"); }
    RangeList getSampleRateRange(int, size_t) const override {
        if (!args.count("rates")) return {Range(1e5, 2e7)};
        double first = std::stod(args.at("rates")), second = std::stod(args.at("rates").substr(args.at("rates").find('/') + 1));
        return {Range(first, first), Range(second, second)};
    }
    RangeList getBandwidthRange(int, size_t) const override { return {Range(2e5, 2e5), Range(1.5e6, 28e6)}; }
    void setBandwidth(int, size_t, double value) override { bandwidth = value; }
    void setSampleRate(int, size_t, double value) override { rate = value; }
    double getSampleRate(int, size_t) const override { return rate; }
    RangeList getFrequencyRange(int, size_t) const override { return {is("plutosdr") ? Range(70e6, 6e9) : Range(24e6, 1.7e9)}; }
    void setFrequency(int, size_t, double value, const Kwargs&) override {
        if (!is("plutosdr") || (325e6 <= value && value <= 3.8e9)) frequency = value;
    }
    double getFrequency(int, size_t) const override { return frequency; }
    bool hasFrequencyCorrection(int, size_t) const override { return true; }
    void setFrequencyCorrection(int, size_t, double value) override { ppm = value; }
    Names listGains(int, size_t) const override { return is("airspy") ? Names{"LNA", "MIX", "VGA"} : Names{}; }
    Range getGainRange(int, size_t, const std::string&) const override { return Range(0, 15); }
    Range getGainRange(int, size_t) const override { return is("airspy") ? Range(0, 45) : Range(-10, 50); }
    void setGain(int, size_t, const std::string& name, double value) override { stages[name] = int(value); }
    double getGain(int, size_t, const std::string& name) const override { return stages.at(name); }
    void setGain(int direction, size_t channel, double value) override {
        gain = value;
        Device::setGain(direction, channel, value);
    }
    double getGain(int, size_t) const override { return gain; }
    bool hasGainMode(int, size_t) const override { return true; }
    void setGainMode(int, size_t, bool value) override { automatic_gain = value; }
    Names listAntennas(int, size_t) const override { return {"RX", "TX/RX"}; }
    void setAntenna(int, size_t, const std::string& name) override { antenna = name; }
    std::string getAntenna(int, size_t) const override { return antenna; }
    bool hasHardwareTime(const std::string&) const override { return args.count("clock"); }
    size_t getStreamMTU(Stream*) const override { return 16384; }

    Stream* setupStream(int direction, const std::string&, const std::vector<size_t>&, const Kwargs&) override {
        file = std::fopen(args["file"].c_str(), direction == SOAPY_SDR_RX ? "rb" : "wb");
        if (!file || args["fault"] == "refuse") throw std::runtime_error("the mock cannot stream");
        std::ofstream(args["log"]) << std::fixed << "frequency " << frequency << "\nrate " << rate << "\ngain " << gain
                                   << "\nagc " << automatic_gain << "\nppm " << ppm << "\nantenna " << antenna << "\n";
        if (bandwidth) std::ofstream(args["log"], std::ios::app) << "bandwidth " << bandwidth << "\n";
        for (auto [name, value] : stages) std::ofstream(args["log"], std::ios::app) << name << " " << value << "\n";
        transmits = direction == SOAPY_SDR_TX;
        began = Clock::now();
        return reinterpret_cast<Stream*>(this);
    }

    int activateStream(Stream*, int, long long, size_t) override { return 0; }
    int deactivateStream(Stream*, int, long long) override { return 0; }

    void closeStream(Stream*) override {
        if (is("lime") && transmits && ftruncate(fileno(file), std::max(position - (4 << 20), 0LL) * SAMPLE_BYTES)) std::abort();
        std::fclose(file);
        std::ofstream(args["log"], std::ios::app) << "closed 1\n";
    }

    int readStream(Stream*, void* const* buffers, size_t wanted, int& flags, long long& time_ns, long timeout_us) override {
        if (position == number("overflow_at", -1)) {
            position += number("lost", 1);
            std::fseek(file, position * SAMPLE_BYTES, SEEK_SET);
            if (!number("unmarked", 0)) return SOAPY_SDR_OVERFLOW;
        }
        int count = allowance(wanted, timeout_us);
        if (count < 0) return count;
        count = std::fread(buffers[0], SAMPLE_BYTES, count, file);
        if (!count && number("loop", 0)) std::rewind(file);
        flags = SOAPY_SDR_HAS_TIME;
        time_ns = number("clock", 0) * 1000000000 + static_cast<long long>(position * (1e9 / rate)) * number("clock_speed", 1);
        position += count;
        return count ? count : wait(timeout_us);
    }

    int writeStream(Stream*, const void* const* buffers, size_t wanted, int&, long long, long timeout_us) override {
        int count = allowance(wanted, timeout_us);
        if (count < 0) return count;
        std::fwrite(buffers[0], SAMPLE_BYTES, count, file);
        std::fflush(file);
        position += count;
        return count;
    }
};

static KwargsList find(const Kwargs& args) { return {args}; }
static Device* make(const Kwargs& args) { return new Mock(args); }

static Registry mock("mock", find, make, SOAPY_SDR_ABI_VERSION), sdrplay("sdrplay", find, make, SOAPY_SDR_ABI_VERSION),
    pluto("plutosdr", find, make, SOAPY_SDR_ABI_VERSION), bladerf("bladerf", find, make, SOAPY_SDR_ABI_VERSION),
    lime("lime", find, make, SOAPY_SDR_ABI_VERSION), airspy("airspy", find, make, SOAPY_SDR_ABI_VERSION),
    airspyhf("airspyhf", find, make, SOAPY_SDR_ABI_VERSION);
