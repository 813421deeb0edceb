"""Names that the values cannot reveal: survey design, statistics, control probes, and some genes.

These are all the lists that the package keeps of them. Each entry is a regular expression.
"""

import re


def _any_of(*entries: str, flags: int = re.IGNORECASE) -> re.Pattern[str]:
    return re.compile("|".join(f"(?:{entry})" for entry in entries), flags)


# A survey's columns. A whole name or variable label must match, with its marks taken out.

#: NHANES, BRFSS, MEPS, NSDUH, PISA, TIMSS and HRS, and then what labels say.
RESPONDENT_ID = _any_of(
    "seqn|seqno|dupersid|questid2?|cntstuid|idstud|hhidpn",
    "(respondent|case|person|interview)s?(sequence|serial|identification)(number|no)?",
    "(annual)?sequencenumber",
)
#: Strata and sampling units, cycles, and the ids of households and schools.
DESIGN = _any_of(
    "sdmvstra|sdmvpsu|sdmstra|sdmpsu|ststr|[kpv]strata?|[pv]psu|varstr|varpsu|vestr|verep|secu",
    "jkzone|jkrep|(masked|pseudo|variance|estimation|sampl(e|ing)|survey|design|svy)*"
    "(strat(um|a|ification)|psu|samplingunit|primarysamplingunit)(id|code|no|number|variable)?"
    "((for|used)(in)?(public|variance|sampl).*)?",
    "(sampl(e|ing)|survey|design)cluster(id|no|number)?",
    "sddsrvyr|essround|srvyyr|(survey|datarelease)(cycle|wave|round|year)",
    "hhx|hhid|duid|cntschid|idschool|household(id|no|number|identifier)",
)
#: These are ordinary variables too. They count beside a respondent's id, a weight or a design.
CYCLE = _any_of("cyc(le)?|wave|round")
#: These count only beside a design.
DESIGN_IN_COMPANY = _any_of("cluster(id|no|number)?|edition|[ip]?year")
#: Matched with one underscore for any run of marks.
SURVEY_WEIGHT = _any_of(
    r"(sampl(e|ing)|survey|svy|design|person(al)?|household|hh|respondent|final|base|case|instance"
    r"|freq(uency)?|post_?strat[a-z]*|rak(e|ed|ing)|rim|pop(ulation)?|analy(sis|tic)|calib[a-z]*"
    r"|expansion|prob(ability)?|ipw?|[pfadw]|an|per|llcp)_?(weights?|wg?h?t)\d?",
    r"weight(ing)?_?(factor|var(iable)?|final)|wt(int|mec)(\dyr|prp)|wtss(all|nr|ps|nrps)?",
    r"pspwght|ipt?w",
)

#: Words that make a column a statistic, wherever they are in its name.
STATISTIC = _any_of(
    r"\b(adj ?)?[pq] ?(adj(ust(ed)?)?|val(ue)?s?)\b|\bfdr\b|\bfalse ?pos\b|\bbonferroni\b",
    r"\blog ?(2|10)? ?fc\b|\b(log ?2? ?)?fold ?change\b|\blfc ?(se)?\b",
    r"\bbase ?mean ?[a-z]?\b|\bave ?expr\b|\b(test|wald|[tfz]) ?stat(istic)?\b",
)

#: How the names of control probes start: Affymetrix, spike-ins, nCounter, Agilent, and panels for
#: imaging (Xenium, CosMx, GeoMx, MERFISH).
CONTROL_PROBE = _any_of(
    r"AFFX[-._]|ERCC[-._]\d{5}|SIRV\d",
    r"(POS|NEG)_[A-H](\W|$)|LIG_(POS|NEG)_",
    r"DarkCorner|GE_BrightCorner|\(-\)3xSLv1|\(\+\)E1A_r60",
    r"NegControl|(Unassigned|Deprecated)Codeword|NegPrb\d|NegProbe|Negative\d+$|SystemControl\d",
    r"FalseCode\d|(BLANK|Blank)[-._]\d+$",
    flags=0,
)
#: What a column of probe classes calls the genes, the controls, and those beside such genes.
GENE_CLASS = _any_of(r"endogenous\w*")
CONTROL_CLASS = _any_of(r"(pos|neg)(itive|ative)?[ _.]?control.*|control->.*|spike[ _.-]?in")
CONTROL_CLASS_BESIDE_GENES = _any_of(
    "positive|negative|control|ligation|binding|purification|restrictionsite"
)

# Genes, by their symbols in any letter case, or by Ensembl's ids for human and mouse.

FEMALE_GENE = _any_of("XIST|TSIX|ENSG00000229807|ENSMUSG00000086503")
#: On the Y chromosome, or in flies, expressed by males alone.
MALE_GENE = _any_of(
    r"RPS4Y[12]?|DDX3Y|DBY|KDM5D|JARID1D|SMCY|EIF1AY|EIF2S3Y|UTY|USP9Y|ZFY[12]?|NLGN4Y|PRKY|TMSB4Y",
    r"TXLNGY|CYorf15[AB]|TTTY\d+[A-Z]?|TBL1Y|PCDH11Y|SRY|BCORP1|GYG2P1|UBA1Y|roX[12]",
    "ENSG00000(129824|067048|012817|198692|183878|114374|131002)",
    "ENSMUSG000000(69045|69049|56673|68457)",
)
#: These escape the silencing of one X chromosome, so the sexes differ in them a little too.
ESCAPING_GENE = _any_of(
    "KDM6A|KDM5C|DDX3X|EIF1AX|EIF2S3X?|RPS4X|ZFX|USP9X|JPX|PUDP|STS|PNPLA4|TXLNG|ZRSR2|PRKX|SMC1A"
)
#: With the prefixes of mammals, fish, flies and plants; or without, as in livestock and worms.
MITOCHONDRIAL_GENE = _any_of(
    r"MT[-.:_](ND\d|CO[123IX]|ATP|CY[BT]|RNR|[ls]rRNA|T[A-Z]\d?$|tRNA)\S*|ATMG\d{5}",
    r"(MT)?(ND[1-6]|ND4L|COX[1-3]|ATP[68]|CYTB)|nduo-\d|ctc-\d|ctb-1|atp-6|ndfl-4",
    "ENSG00000(198888|198763|198804|198712|228253|198899|198938|198840|212907|198886|198786)",
    r"ENSG00000(198695|198727)|ENSMUSG000000643(3[6-9]|[4-6]\d|7[0-2])",
)
RIBOSOMAL_GENE = _any_of(r"RP[SL][-.]?\d+([ABL]{1,2}\d?|X|\.\d)?|RPLP[0-2]|RPSA")
