// A SoapySDR module that stands in for several real ones. It passes every call on to standin.py.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <sstream>
#include <stdexcept>

namespace {

using SoapySDR::Kwargs;
using SoapySDR::Stream;
using std::string;

constexpr size_t ANSWER_BYTES = 4096;
constexpr int NO_DIRECTION = -1;
constexpr int RAISED = -1000;  // what a call into Python gives if it raised an error

// Settings go to Python as text. Samples go by their address.
using Ask = int (*)(int radio, const char *method, int direction, const char *argument, char *answer);
using Transfer = int (*)(int radio, const char *method, int direction, const void *samples, size_t count, int *flags,
                         long long *timeNs, long timeoutUs);
Ask askPython = nullptr;
Transfer transferWithPython = nullptr;

string ask(int radio, const char *method, int direction = NO_DIRECTION, const string &argument = "") {
    char answer[ANSWER_BYTES] = "";
    if (askPython(radio, method, direction, argument.c_str(), answer) == RAISED) throw std::runtime_error(answer);
    return answer;
}

// A stream is only its direction, plus one so that it is not null.
Stream *streamFor(int direction) { return reinterpret_cast<Stream *>(static_cast<intptr_t>(direction + 1)); }
int directionOf(Stream *stream) { return static_cast<int>(reinterpret_cast<intptr_t>(stream)) - 1; }

class Radio : public SoapySDR::Device {
public:
    explicit Radio(const Kwargs &args) : id(std::stoi(ask(0, "make", NO_DIRECTION, SoapySDR::KwargsToString(args)))) {}
    ~Radio() override { ask(id, "unmake"); }

    string getDriverKey() const override { return ask(id, "getDriverKey"); }
    string getHardwareKey() const override { return ask(id, "getHardwareKey"); }
    size_t getNumChannels(int d) const override { return number("getNumChannels", d); }
    bool getFullDuplex(int d, size_t) const override { return number("getFullDuplex", d); }
    bool hasHardwareTime(const string &) const override { return number("hasHardwareTime", NO_DIRECTION); }
    long long getHardwareTime(const string &) const override { return std::stoll(ask(id, "getHardwareTime")); }

    SoapySDR::RangeList getSampleRateRange(int d, size_t) const override { return ranges("getSampleRateRange", d); }
    void setSampleRate(int d, size_t, double rate) override { set("setSampleRate", d, rate); }
    double getSampleRate(int d, size_t) const override { return number("getSampleRate", d); }
    SoapySDR::RangeList getFrequencyRange(int d, size_t) const override { return ranges("getFrequencyRange", d); }
    void setFrequency(int d, size_t, double hertz, const Kwargs &) override { set("setFrequency", d, hertz); }
    double getFrequency(int d, size_t) const override { return number("getFrequency", d); }
    SoapySDR::RangeList getBandwidthRange(int d, size_t) const override { return ranges("getBandwidthRange", d); }
    void setBandwidth(int d, size_t, double hertz) override { set("setBandwidth", d, hertz); }
    SoapySDR::Range getGainRange(int d, size_t) const override { return ranges("getGainRange", d).at(0); }
    void setGain(int d, size_t, double gain) override { set("setGain", d, gain); }
    bool hasGainMode(int d, size_t) const override { return d == SOAPY_SDR_RX; }
    void setGainMode(int d, size_t, bool automatic) override { set("setGainMode", d, automatic); }
    bool hasDCOffsetMode(int d, size_t) const override { return d == SOAPY_SDR_RX; }
    void setDCOffsetMode(int d, size_t, bool automatic) override { set("setDCOffsetMode", d, automatic); }
    std::vector<string> listAntennas(int d, size_t) const override { return words("listAntennas", d); }
    void setAntenna(int d, size_t, const string &name) override { ask(id, "setAntenna", d, name); }
    string getAntenna(int d, size_t) const override { return ask(id, "getAntenna", d); }

    Stream *setupStream(int d, const string &format, const std::vector<size_t> &, const Kwargs &args) override {
        if (format != "CF32") throw std::runtime_error("setupStream invalid format " + format);
        ask(id, "setupStream", d, SoapySDR::KwargsToString(args));
        return streamFor(d);
    }
    void closeStream(Stream *s) override { ask(id, "closeStream", directionOf(s)); }
    size_t getStreamMTU(Stream *s) const override { return number("getStreamMTU", directionOf(s)); }
    int activateStream(Stream *s, int, long long, size_t) override { return number("activateStream", directionOf(s)); }
    int deactivateStream(Stream *s, int, long long) override { return number("deactivateStream", directionOf(s)); }

    int readStream(Stream *s, void *const *buffers, size_t count, int &flags, long long &ns, long us) override {
        return transfer("readStream", s, buffers[0], count, flags, ns, us);
    }
    int writeStream(Stream *s, const void *const *buffers, size_t count, int &flags, long long ns, long us) override {
        return transfer("writeStream", s, buffers[0], count, flags, ns, us);
    }
    int readStreamStatus(Stream *s, size_t &, int &flags, long long &ns, long us) override {
        return transfer("readStreamStatus", s, nullptr, 0, flags, ns, us);
    }

private:
    const int id;

    double number(const char *method, int direction) const { return std::stod(ask(id, method, direction)); }
    void set(const char *method, int direction, double value) { ask(id, method, direction, std::to_string(value)); }

    std::vector<string> words(const char *method, int direction) const {
        std::istringstream answer(ask(id, method, direction));
        std::vector<string> all;
        for (string word; answer >> word;) all.push_back(word);
        return all;
    }

    SoapySDR::RangeList ranges(const char *method, int direction) const {
        std::istringstream answer(ask(id, method, direction));
        SoapySDR::RangeList all;
        for (double low, high; answer >> low >> high;) all.emplace_back(low, high);
        return all;
    }

    int transfer(const char *method, Stream *s, const void *samples, size_t count, int &flags, long long &ns, long us) {
        const int result = transferWithPython(id, method, directionOf(s), samples, count, &flags, &ns, us);
        if (result == RAISED) throw std::runtime_error(string(method) + " failed");
        return result;
    }
};

// Python decides at `make` whether the radio is there.
SoapySDR::KwargsList find(const Kwargs &args) { return {args}; }
SoapySDR::Device *make(const Kwargs &args) { return new Radio(args); }

SoapySDR::Registry lime("lime", find, make, SOAPY_SDR_ABI_VERSION);
SoapySDR::Registry bladerf("bladerf", find, make, SOAPY_SDR_ABI_VERSION);
SoapySDR::Registry uhd("uhd", find, make, SOAPY_SDR_ABI_VERSION);
SoapySDR::Registry plutosdr("plutosdr", find, make, SOAPY_SDR_ABI_VERSION);
SoapySDR::Registry hackrf("hackrf", find, make, SOAPY_SDR_ABI_VERSION);
SoapySDR::Registry rtlsdr("rtlsdr", find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace

extern "C" void connect_python(Ask ask, Transfer transfer) {
    askPython = ask;
    transferWithPython = transfer;
}
