//! The words with which people label a total, a mean or a standard deviation.

/// Labels that make a row a summary, in English, German, French, Spanish, Portuguese, Italian, Dutch,
/// the Nordic languages, Polish, Czech, Turkish, Russian, Chinese, Japanese and Korean.
const PLAIN_WORDS: &str = "total totals subtotal sum sums Σ σ ∑ mean means average averages avg median sd stdev \
    stddev stdevp variance summe gesamt insgesamt gesamtergebnis zwischensumme mittelwert mittel durchschnitt \
    ergebnis standardabweichung stabw somme totaux moyenne écarttype ecarttype médiane suma promedio média mediana \
    desviación desvio soma totale somma deviazione totaal som gemiddelde summa totalt medelvärde gennemsnit \
    gjennomsnitt yhteensä keskiarvo razem średnia celkem součet průměr toplam ortalama итого всего сумма среднее \
    合计 总计 总和 合計 平均 平均值 平均値 标准差 標準偏差 합계 평균";
/// Labels that are also common for samples, such as "std" for a standard. Their values must agree.
const AMBIGUOUS_WORDS: &str = "std se sem sterr stderr var min max minimum maximum count n all overall media mw \
    standard deviation dev error ave tot";

fn is_in(list: &str, word: &str) -> bool {
    let word: String = word.to_lowercase().chars().filter(|c| c.is_alphabetic() || *c == '∑').collect();
    list.split_whitespace().any(|known| known == word)
}

pub fn is_summary_word(word: &str) -> bool {
    !word.contains(char::is_numeric) && is_in(PLAIN_WORDS, word)
}

/// Whether the label is nothing but a name for a summary, as "Grand total" is and "Total protein" is not.
pub fn is_plain_label(label: &str) -> bool {
    let is_known = |word: &str| {
        is_summary_word(word)
            || is_in(AMBIGUOUS_WORDS, word)
            || is_in("grand of value values général general estándar padrão", word)
    };
    let words = || crate::data::plain_name(label).split_whitespace();
    is_summary_word(label)
        || is_in("standarddeviation", label)
        || (words().any(is_summary_word) && words().all(is_known))
}

pub fn hints_at_summary(label: &str) -> bool {
    is_plain_label(label)
        || is_in(AMBIGUOUS_WORDS, label)
        || label.split([' ', '_', '-']).any(|word| is_in(PLAIN_WORDS, word))
}
