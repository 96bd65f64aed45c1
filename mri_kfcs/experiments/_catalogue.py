"""The table of experiments."""

# The name, then the figures that it redraws and its function in this package.
EXPERIMENTS = {
    "icip-2008": ("ICIP 2008, Fig. 1: KF-CS, CS, the genie and the full KF", "_kf_cs:icip_2008"),
    "icassp-2009": ("ICASSP 2009, Fig. 1: KF-CS and LS-CS near their genies", "_kf_cs:icassp_2009"),
    "residual-stability": ("KF-CS residual, Fig. 1: stability", "_kf_cs:residual_stability"),
    "residual-comparison": (
        "KF-CS residual, Fig. 2: CS, LS-CS and KF-CS",
        "_kf_cs:residual_comparison",
    ),
    "modcs-stability": ("KF-ModCS, Fig. 1: convergence to the genie", "_kf_modcs:stability"),
    "modcs-addition": ("KF-ModCS, Fig. 2: the two addition rules", "_kf_modcs:addition_rules"),
    "modcs-noise": ("KF-ModCS, Fig. 3: low SNR", "_kf_modcs:low_snr"),
    "cardiac": ("KF-ModCS, Figs. 4, 5, 6c and 6d: 64 x 64 images", "_cardiac:cardiac"),
    "dcs-amp": ("KF-ModCS, Figs. 6a and 6b: against DCS-AMP", "_kf_modcs:against_dcs_amp"),
    "dynamic-filtering": (
        "KF-ModCS, Fig. 7: against BPDN-DF and RWL1-DF",
        "_kf_modcs:against_dynamic_filtering",
    ),
    "cskf": ("KF-ModCS, Fig. 8: against CSKF-1 and CSKF-p", "_kf_modcs:against_cskf"),
    "null-space": ("CoSeRa 2018, Figs. 1 and 2: Aitken acceleration", "_null_space:examples"),
    "donoho-tanner": (
        "CoSeRa 2018, Figs. 3 to 12: error and time maps",
        "_null_space:donoho_tanner",
    ),
}
