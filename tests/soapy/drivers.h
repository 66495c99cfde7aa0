// like=NAME makes a test radio differ from a USRP as that driver does. Other arguments win.
//
//   key                  what getDriverKey gives
//   channels=N           each way, for the medium only; several start only at a given time
//   untimed_start=1      cannot start at a given time, and need not
//   key=b200             has a master_clock_rate of at most 30.72e6 for two channels, and cannot
//                        stream two channels one way and one the other
//   stages=RF:CORR       its tuning components, RF in whole hertz
//   ignores_offset=1     has a BB component, but never uses it
//   highest=HZ           its range; echoes=1 reads back any rate and frequency without taking it
//   rates=A:B            the only rates that it has; fastest=N allows any up to N
//   rate_error=HZ        added to the rate that is read back
//   agc=1                the receive gain is at its top until AGC is turned off; 2: for good
//   gain_step=DB
//   kept=SECONDS         of unread samples stay across a stop, with their old timestamps
//   no_clock=1           no timestamps; double_time=1 counts two ticks for each sample
//   no_acks=1            acknowledges no burst; late_by_packet=1 drops only a burst's late packets
// and for the player only:
//   transfer=N           samples arrive in buffers of N, each taking N / carries seconds
//   buffer=SECONDS       of samples may wait; with unreported=1, more vanish without an error
#pragma once

#include <SoapySDR/Types.hpp>
#include <map>
#include <string>

inline SoapySDR::Kwargs with_habits(SoapySDR::Kwargs args) {
    static const std::string plain = "kept=0,stages=RF,";
    static const std::map<std::string, std::string> habits = {
        {"usrp", ""},
        {"x300", "late_by_packet=1,channels=2"},
        {"b210", "key=b200,channels=2,overflow_loses=130000"},
        {"lime", "key=FX3,kept=0,ignores_offset=1,no_acks=1,highest=3.8e9,fastest=61.44e6"},
        {"bladerf", plain + "key=bladeRF,agc=1,fastest=61.44e6"},
        {"pluto", plain + "key=PlutoSDR,no_clock=1,agc=1,fastest=61.44e6,rate_error=-1,"
                          "transfer=262144,carries=6.5e6,buffer=0.1,unreported=1"},
        {"hackrf", plain + "key=HackRF,no_clock=1,fastest=20e6,transfer=131072,buffer=0.2"},
        {"airspy", plain + "key=Airspy,no_clock=1,echoes=1,highest=1.8e9,rates=2.5e6:10e6"},
        {"rtlsdr", "key=RTLSDR,kept=0,stages=RF:CORR,double_time=1,highest=1.764e9,fastest=3.2e6,"
                   "transfer=131072"},
    };
    const auto own = SoapySDR::KwargsFromString(habits.at(args.count("like") ? args["like"] : "usrp"));
    args.insert(own.begin(), own.end());
    return args;
}
